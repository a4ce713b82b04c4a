"""Our terms and a user's own Numba code leave each other alone."""

import itertools
from collections import namedtuple
from typing import NamedTuple

import numpy as np
import pytest
from numba import njit
from numba.core.errors import TypingError

from fbenumba._base import jit


@jit.term
class Scale(NamedTuple):
    factor: float

    def value(self, x):
        return self.factor * x


@jit.term
class Then(NamedTuple):
    first: tuple
    shift: int

    def value(self, point, times=1):
        return self.first.value(point) + times * self.shift


def test_a_users_fields_may_have_the_names_of_our_methods():
    names = sorted({name for cls in jit.TERMS for name in vars(cls) if name[0] != "_"})
    assert {"value", "gradient"} < set(names)
    read = njit(eval(f"lambda p: ({', '.join(f'p.{name}' for name in names)})"))
    Theirs = namedtuple("Theirs", names)
    for first in 0, 0.5:  # Numba has one type for fields that are alike, and another for the rest
        values = (first, *range(1, len(names)))
        assert read(Theirs(*values)) == values


def test_a_users_tuple_may_look_just_like_a_term():
    Theirs = namedtuple("Scale", "factor")
    same = njit(lambda p: p)
    assert [type(same(cls(2.0))) for cls in (Scale, Theirs, Scale)] == [Scale, Theirs, Scale]
    with pytest.raises(TypingError, match="Unknown attribute 'value'"):
        njit(lambda p: p.value(1.0))(Theirs(2.0))


def test_methods_of_one_name_may_differ_in_their_parameters():
    def use(term, x):
        return term.value(x[0]) + term.value(times=3, point=x[1]) + Scale(x[0]).value(x=2)

    arguments = Then(Then(Scale(2.0), 1), 10), np.array([3.0, 5.0])
    assert njit(use)(*arguments) == use(*arguments) == 17 + 41 + 6


def index_every_way(M, v, i, j, out):
    out[0], out[1], out[2], out[3] = M[i, j], M[i][j], v[j], v[np.uint64(abs(j))] + v[-1]
    for k, part in enumerate((v[i:j], v[3 * i :], v[: 3 * j], M[i][j:][:2])):
        out[4 + 2 * k] = part.size
        for value in part:
            out[5 + 2 * k] += value
    M[j, i], v[i] = out[2], 7


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64, np.uint32])
def test_kernels_index_arrays_as_numpy_does(dtype):
    compiled = njit(**jit._FLAGS, **jit._ENTRY)(index_every_way)
    for i, j in itertools.product(range(-4, 4), repeat=2):
        ours, theirs = (
            (np.arange(20, dtype=dtype).reshape(4, 5), np.arange(7, dtype=dtype), np.zeros(12))
            for _ in range(2)
        )
        for function, (M, v, out) in (compiled, ours), (index_every_way, theirs):
            function(M, v, i, j, out)
        np.testing.assert_equal(ours, theirs)
