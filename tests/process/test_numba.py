"""Our terms and a user's own Numba code leave each other alone."""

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
    names = sorted({name for cls in jit._TERMS for name in vars(cls) if name[0] != "_"})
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
