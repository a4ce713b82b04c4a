"""The solvers' errors and warnings, as a user of scikit-learn expects them."""

from __future__ import annotations

import functools
import re
import traceback
from typing import Any, cast

from sklearn import exceptions

from .._base.jit import F
from .._facade.keywords import convergence_warning
from .._run import result


class ConvergenceWarning(result.ConvergenceWarning, exceptions.ConvergenceWarning):
    """A fit ended before its stopping test passed. A filter on either base class catches it."""


_NAMES = {"A": "X", "b": "y"}
# Quoted text is the user's own, such as the name of a column.
_NAME = re.compile(r"""(?<!\w)'[^']*'|"[^"]*"|\b[Ab]\b""")


def _is_ours(error: Exception) -> bool:
    frame = list(traceback.walk_tb(error.__traceback__))[-1][0]
    return frame.f_globals.get("__name__", "").partition(".")[0] == "fbenumba"


def as_estimator(fit: F) -> F:
    """Let refusals speak of X and y, where they say A and b, and warn in both classes."""

    @functools.wraps(fit)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        token = convergence_warning.set(ConvergenceWarning)
        try:
            return fit(*arguments, **keywords)
        except (TypeError, ValueError) as error:
            if _is_ours(error):
                error.args = (_NAME.sub(lambda word: _NAMES.get(word[0], word[0]), str(error)),)
            raise
        finally:
            convergence_warning.reset(token)

    return cast(F, wrapper)
