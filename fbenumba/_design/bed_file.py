"""The three files of PLINK 1: the calls in .bed, the people in .fam, and the variants in .bim."""

from __future__ import annotations

import codecs
import functools
import hashlib
import mmap
import os
import sys
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.jit import Array
from .._base.threads import default_threads, split
from .packed_kernels import count_calls

MAGIC = b"\x6c\x1b"
BY_PERSON, BY_VARIANT = b"\x00", b"\x01"  # any other third byte is one of PLINK 2's
FIELDS = 6  # of a line of either table
# First fields of a line that only names the columns, as some programs write one.
_HEADINGS = {".fam": ("fid",), ".bim": ("chr", "chrom", "chromosome")}
_NO_DISTANCE = ("0", ".", "NA")


class Bim(NamedTuple):
    """Text is held as Python's strings, since one long allele would widen every entry."""

    ids: Array
    chromosomes: Array
    positions: Array
    first: Array
    second: Array


def _lines(path: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the fields of each line of a table. Any white space parts them."""
    with open(path, "rb") as stream:
        wide = stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    encoding, headings = "utf-16" if wide else "utf-8-sig", _HEADINGS[path[-4:]]
    with open(path, encoding=encoding, errors="backslashreplace") as stream:
        for number, line in enumerate(stream, 1):
            fields = line.replace('"', "").split()
            if (
                not fields
                or fields[0][0] in "#\x1a"
                or (number == 1 and fields[0].lower() in headings)
            ):
                continue
            if len(fields) < FIELDS:
                raise ValueError(
                    f"line {number} of {path} has {len(fields)} of {FIELDS} fields: "
                    f"{line.strip()!r:.60}; part them by tabs or spaces, or write the files again "
                    "with plink --make-bed"
                )
            yield number, fields


def _position(fields: list[str], number: int, path: str) -> int:
    """The unused third field is checked too: a space in an ID would shift the alleles unseen."""
    text, what = fields[2], "third field, which must be the variant's genetic distance, or 0"
    try:
        if text not in _NO_DISTANCE:
            float(text.replace(",", "."))
        text, what = fields[3], "fourth field, which must be the variant's position"
        whole = len(text) < 18 and text.isdecimal()
        return int(text) if whole else int(np.int64(float(text)))  # R writes 1e+05
    except (ValueError, OverflowError):
        raise ValueError(
            f"line {number} of {path} has {text!r:.40} as its {what}; correct it, take any "
            "spaces out of the IDs, or write the files again with plink --make-bed"
        ) from None


def _read_bim(path: str) -> Bim:
    ids, texts, positions = [], list[str](), []
    for number, fields in _lines(path):
        ids.append(fields[1])
        texts += sys.intern(fields[0]), sys.intern(fields[4]), sys.intern(fields[5])
        positions.append(_position(fields, number, path))
    chromosomes, first, second = np.array(texts, "O").reshape(-1, 3).T
    return Bim(np.array(ids, object), chromosomes, np.array(positions, np.int64), first, second)


def _plink_2(path: str) -> ValueError:
    stem = os.path.splitext(path)[0]
    return ValueError(
        f"{path} is a PLINK 2 file; convert it with: "
        f"plink2 --pfile {stem} --make-bed --out {stem}-1"
    )


def _check_header(path: str, header: bytes) -> None:
    if header[:2] != MAGIC or len(header) < 3:
        raise ValueError(
            f"{path} is not a PLINK .bed file, which starts with the bytes 6c 1b 01; unpack it if "
            "it is compressed, or write it with plink --make-bed"
        )
    if header[2:] == BY_PERSON:
        raise ValueError(
            f"{path} holds one person after another; convert it to one variant after another "
            f"with: plink --bfile {path[:-4]} --make-bed --out {path[:-4]}-1"
        )
    if header[2:] != BY_VARIANT:
        raise _plink_2(path)


def bed_path(name: str) -> str:
    """Return the absolute path of the .bed file that is named, with or without a suffix."""
    path = os.path.abspath(os.path.expanduser(name))
    stem, suffix = os.path.splitext(path)
    if suffix in (".pgen", ".pvar", ".psam"):
        raise _plink_2(path)
    stem = stem if suffix in (".bed", ".bim", ".fam") else path
    if not os.path.exists(stem + ".bed"):
        if os.path.exists(stem + ".pgen"):
            raise _plink_2(stem + ".pgen")
        raise FileNotFoundError(
            f"there is no file {stem}.bed; give the name of an uncompressed PLINK .bed file"
        )
    return stem + ".bed"


class _Opened:
    """The files' contents, and what has been learnt of them since."""

    def __init__(self, path: str) -> None:
        stem = path[:-4]
        with open(path, "rb") as stream:
            _check_header(path, stream.read(3))
            for suffix, what in ((".fam", "people"), (".bim", "variants")):
                if not os.path.isfile(stem + suffix):
                    raise FileNotFoundError(
                        f"{stem}{suffix} is missing, which lists the {what} of {path}; put it "
                        "beside that file, or a link to it, under this name"
                    )
            self.people = np.array([fields[1] for _, fields in _lines(stem + ".fam")], object)
            self.bim, self.status = _read_bim(stem + ".bim"), os.fstat(stream.fileno())
            m, n = self.shape = len(self.people), len(self.bim.ids)
            size = 3 + n * (width := -(-m // 4))
            if self.status.st_size != size or not m * n:
                raise ValueError(
                    f"{path} has {self.status.st_size} bytes, but the {m} people of {stem}.fam and "
                    f"the {n} variants of {stem}.bim need {size}, and at least one of each; copy "
                    "all three files again, and select with PLINK rather than by editing them"
                )
            try:
                mapped = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            except OSError as error:
                raise OSError(
                    f"{path} cannot be mapped ({error}); raise any limit on the address space, as "
                    f"ulimit -v sets one, by the file's {size / 2**30:.3g} GiB"
                ) from None
        self.codes = np.frombuffer(mapped, np.uint8, offset=3).reshape(n, width)
        self.copies, self.gaps = np.full((2, n), -1)  # until they are counted
        self.lock = threading.Lock()

    @functools.cached_property
    def digest(self) -> bytes:
        state = hashlib.sha256(f"{self.shape[0]} {self.shape[1]}\n".encode())
        for fields in zip(*self.bim, strict=True):
            state.update(("\t".join(map(str, fields)) + "\n").encode())
        state.update(self.codes.data)
        return state.digest()


class BedFile:
    """A file by its absolute path. If its shape is given, it is opened only when first used."""

    def __init__(self, path: str, shape: tuple[int, int] | None = None) -> None:
        self.path, self._lock = path, threading.Lock()
        self._known = None if shape else _Opened(path)
        self.shape = shape or self._opened.shape

    def _open_again(self) -> _Opened:
        import socket

        where = f"process {os.getpid()} on {socket.gethostname()}"
        if not os.path.isfile(self.path):
            raise FileNotFoundError(
                f"{where} cannot see {self.path}, which it was given by name; put the .bed, .bim "
                "and .fam files at that path for every worker, as on a shared file system"
            )
        if (opened := _Opened(self.path)).shape != self.shape:
            raise ValueError(
                f"{where} finds people and variants of shape {opened.shape} in {self.path}, which "
                f"had {self.shape} when it was opened; give every worker the same files"
            )
        return opened

    @property
    def _opened(self) -> _Opened:
        with self._lock:
            self._known = self._known or self._open_again()
            return self._known

    def _unchanged(self) -> _Opened:
        """Refuse a file that was written over: reading past a new end would kill the process."""
        opened = self._opened
        try:
            now, then = os.stat(self.path), opened.status
        except OSError:  # a mapping outlasts its file's name
            return opened
        changed = (now.st_size, now.st_mtime_ns) != (then.st_size, then.st_mtime_ns)
        if changed and os.path.samestat(now, then):
            raise ValueError(f"{self.path} has changed since it was opened; call open_bed again")
        return opened

    @property
    def people(self) -> Array:
        return self._opened.people

    @property
    def bim(self) -> Bim:
        return self._opened.bim

    @property
    def codes(self) -> Array:
        """A row of bytes for each variant."""
        return self._unchanged().codes

    def digest(self) -> bytes:
        """Return the SHA-256 digest of the variants and their calls."""
        opened = self._unchanged()
        with opened.lock:
            return opened.digest

    def calls(self, variants: Array) -> tuple[Array, Array]:
        """Return some variants' means over all the people, or 0, and their missing calls."""
        opened, m = self._unchanged(), self.shape[0]
        with opened.lock:
            if (new := variants[opened.gaps[variants] < 0]).size:
                copies, gaps = np.empty((2, new.size), np.int64)

                def count(i: int, j: int) -> None:
                    count_calls(opened.codes, new[i:j], m, copies[i:j], gaps[i:j])

                split(count, new.size, new.size * m / 8, default_threads())
                opened.copies[new], opened.gaps[new] = copies, gaps
        gaps = opened.gaps[variants]
        return opened.copies[variants] / np.maximum(m - gaps, 1), gaps
