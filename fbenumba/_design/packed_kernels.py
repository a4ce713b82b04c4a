"""Passes over genotypes of two bits each, which never unpack them. All sums are float64.

A byte holds four people, so its share of a product is one of 256 sums. Those are tabulated for the
eight bytes of a word, and serve thousands of variants: one addition then does the work of four
products with each of several vectors. A missing call's value differs from variant to variant, so
the tables leave it out, and the vectors are summed over the missing calls apart.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.arena import Arena, floats, ints, shaped
from .._base.jit import Array, generic, kernel
from .._base.vectors import fill
from .._base.words import RowSum, lowest_one, ones, prefetch, word_at

TWO, MISSING, ONE, NONE = range(4)  # the codes, by the copies of the first allele
PEOPLE = 32  # in a word
_LOW_BITS = 0x5555_5555_5555_5555  # of each code

BLOCK = 4096  # variants that share the tables; their sums stay in the second cache
BLOCK_BYTES = 2**27  # of the file, at most, since each of its pages is visited several times
_STRIPE = 64  # words of a variant that are fetched together
_AHEAD = 8  # variants, whose stripes are too far apart for the CPU to foresee
_TABLE = 256 + 11  # rows; the spare ones keep the tables' commonest rows in different cache sets
# The rows of the workspace: each person's entries of the vectors; their terms under each code;
# those of two people; those of four; and then the sums.
_SINGLES = PEOPLE
_PAIRS = _SINGLES + 4 * PEOPLE
_TABLES = _PAIRS + 8 * PEOPLE
_SUMS = _TABLES + 8 * _TABLE
_SUM_1, _SUM_4, _SUM_8 = RowSum(1), RowSum(4), RowSum(8)


@generic
def _word(column: Array, w: int) -> int:
    """Return a variant's word, with zeros for the bytes past its end."""
    if 8 * w + 8 <= column.size:
        return int(word_at(column, 8 * w))
    word = 0
    for i in range(8 * w, column.size):
        word |= int(np.int64(column[i])) << 8 * (i - 8 * w)
    return word


@generic
def _count_bits(word: int) -> tuple[int, int, int]:
    """Count the codes whose low bit is set, whose high bit is, and that have both."""
    low, high = word & _LOW_BITS, word >> 1 & _LOW_BITS
    return ones(low), ones(high), ones(low & high)


@kernel
def count_calls(codes: Array, variants: Array, people: int, copies: Array, gaps: Array) -> None:
    """Count each variant's copies of the first allele, and its missing calls."""
    whole = people // PEOPLE
    for t in range(variants.size):
        column = codes[variants[t]]
        last = _word(column, whole) & (1 << 2 * (people % PEOPLE)) - 1
        low, high, both = _count_bits(last)
        for w in range(whole):
            a, b, c = _count_bits(word_at(column, 8 * w))
            low, high, both = low + a, high + b, both + c
        copies[t], gaps[t] = 2 * (people - low - high + both) + high - both, low - both


@generic
def look_up(
    scratch: Arena, codes: Array, variants: Array, R: Array, values: Array, out: Array, gaps: Array
) -> None:
    """Set out[p, t] = Σᵢ R[p, i]·values[p, code i of variants[t]], for a block of variants.

    Unless `gaps` is empty, gaps[p, t] becomes the sum of R[p] over the missing calls.
    """
    if len(R) == 1:
        _look_up(scratch, _SUM_1, 1, codes, variants, R, values, out, gaps)
    elif len(R) <= 4:
        _look_up(scratch, _SUM_4, 4, codes, variants, R, values, out, gaps)
    else:
        _look_up(scratch, _SUM_8, 8, codes, variants, R, values, out, gaps)


@generic
def _look_up(
    scratch: Arena,
    row_sum: Any,
    width: int,
    codes: Array,
    variants: Array,
    R: Array,
    values: Array,
    out: Array,
    gaps: Array,
) -> None:
    """Take the vectors in groups of `width`. Each has two rows for a variant: sums and gaps."""
    mark, n, n_words = scratch.mark(), variants.size, -(-R.shape[1] // PEOPLE)
    M = floats(scratch, _SUMS + 2 * n * -(-len(R) // width), width)
    fill(shaped(M[_SUMS], M.size - _SUMS * width), 0.0)
    words = ints(scratch, min(_STRIPE, n_words), n | 8)  # no power of two, for the cache's sake
    masks, owners = ints(scratch, n), ints(scratch, n)
    for first in range(0, n_words, _STRIPE):
        count = min(_STRIPE, n_words - first)
        _fetch(codes, variants, first, words[:count])
        for w in range(count):
            for top in range(0, len(R), width):
                sums = _SUMS + 2 * n * (top // width)
                _tabulate(row_sum, R[top:], values[top:], PEOPLE * (first + w), M)
                _add_words(row_sum, words[w][:n], sums, M)
                if gaps.size:
                    _add_gaps(row_sum, words[w][:n], sums + n, masks, owners, M)
    for p in range(len(R)):
        sums, lane = _SUMS + 2 * n * (p // width), p % width
        for t in range(n):
            out[p, t] = M[sums + t, lane]
        for t in range(n if gaps.size else 0):
            gaps[p, t] = M[sums + n + t, lane]
    scratch.rewind(mark)


@generic
def _fetch(codes: Array, variants: Array, first: int, words: Array) -> None:
    """Copy each variant's words from `first` on into a column of `words`."""
    whole = min(len(words), codes.shape[1] // 8 - first)
    for t in range(variants.size):
        column, later = codes[variants[t]], codes[variants[min(t + _AHEAD, variants.size - 1)]]
        for w in range(0, len(words) + 1, 8):
            prefetch(later, 8 * (first + w))
        for w in range(whole):
            words[w, t] = word_at(column, 8 * (first + w))
        if whole < len(words):
            words[whole, t] = _word(column, first + whole)


@generic
def _tabulate(row_sum: Any, R: Array, values: Array, first: int, M: Array) -> None:
    """Make the tables for the people from `first` on. Those past the last count for nothing."""
    fill(shaped(M, _PAIRS * M.shape[1]), 0.0)
    for p in range(min(len(R), M.shape[1])):
        r, value = R[p][first : first + PEOPLE], values[p]
        for i in range(r.size):
            M[i, p] = r[i]
            for code in (TWO, ONE, NONE):
                M[_SINGLES + 4 * i + code, p] = r[i] * value[code]
    for i in range(8 * PEOPLE):
        singles = _SINGLES + 8 * (i >> 4)
        row_sum(M, _PAIRS + i, (singles + (i & 3), singles + 4 + (i >> 2 & 3)))
    for i in range(4 * PEOPLE):
        pairs, rows = _PAIRS + 32 * (i >> 4), _TABLES + _TABLE * (i >> 4) + 16 * (i & 15)
        for low in range(16):
            row_sum(M, rows + low, (pairs + low, pairs + 16 + (i & 15)))


@generic
def _entry(word: int, byte: int) -> int:
    return _TABLES + _TABLE * byte + (word >> 8 * byte & 255)


@generic
def _add_words(row_sum: Any, words: Array, sums: int, M: Array) -> None:
    for t in range(words.size):
        w = words[t]
        low = _entry(w, 0), _entry(w, 1), _entry(w, 2), _entry(w, 3)
        high = _entry(w, 4), _entry(w, 5), _entry(w, 6), _entry(w, 7)
        row_sum(M, sums + t, low + high + (sums + t,))


@generic
def _add_gaps(row_sum: Any, words: Array, sums: int, masks: Array, owners: Array, M: Array) -> None:
    """Take one missing call of each word that has any, again and again: no branch is a guess."""
    left = 0
    for t in range(words.size):
        mask = words[t] & ~(words[t] >> 1) & _LOW_BITS
        masks[left], owners[left] = mask, sums + t
        left += mask != 0
    while left:
        count, left = left, 0
        for t in range(count):
            mask, row = masks[t], owners[t]
            row_sum(M, row, (row, lowest_one(mask) >> 1))
            mask &= mask - 1
            masks[left], owners[left] = mask, row
            left += mask != 0
