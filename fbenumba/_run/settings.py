"""The keywords that steer a run, checked."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._base import checks
from .._base.threads import cpu_count, default_threads
from .._methods.select import METHODS
from .._methods.state import Rule

MAX_ITER = 100_000


@dataclass(frozen=True, kw_only=True)
class Options:
    """Settings for experts. None leaves a choice to the method.

    Parameters
    ----------
    memory : int, default 5
        How many pairs L-BFGS keeps.
    beta : float in [0, 1), optional
        The sufficient decrease in the test on γ: 0.05, but 0 for ``"fbs"`` and ``"fista"``.
    sigma : float in (0, 1), default 0.5
        The factor by which γ shrinks when it fails that test.
    gamma : float, optional
        The first γ. By default it is estimated from the curvature at the start.
    lipschitz : float, optional
        A Lipschitz constant L of ∇f, taken on trust. It fixes γ at (1 − β)/L (Algorithm 2).
    working_set : bool, optional
        Whether to solve on a growing set of columns. On for ``method="auto"`` only.
    rescale : bool, optional
        Whether to give the columns unit norm, and centre them if there is an intercept. On for
        ``method="auto"`` only. `gamma` and `lipschitz` are in the caller's coordinates, so they
        turn it off.
    """

    memory: int = 5
    beta: float | None = None
    sigma: float = 0.5
    gamma: float | None = None
    lipschitz: float | None = None
    working_set: bool | None = None
    rescale: bool | None = None

    def __post_init__(self) -> None:
        def keep(name: str, check: Callable[..., Any], **limits: Any) -> None:
            value = getattr(self, name)
            if value is not None or name in ("memory", "sigma"):
                object.__setattr__(self, name, check(name, value, **limits))

        keep("memory", checks.integer, minimum=1)
        keep("beta", checks.number, below=1.0)
        keep("sigma", checks.number, positive=True, below=1.0)
        keep("gamma", checks.number, positive=True)
        keep("lipschitz", checks.number, positive=True)
        keep("working_set", checks.flag)
        keep("rescale", checks.flag)


_DEFAULT_OPTIONS = Options()


def thread_count(n_jobs: Any) -> int:
    """Read `n_jobs`; as in scikit-learn, −1 is every CPU and −2 all but one."""
    if n_jobs is None:
        return default_threads()
    n_jobs = checks.integer("n_jobs", n_jobs, -(2**31))
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0; give a number of threads, or None for the default")
    return n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)


class Settings:
    """The run keywords but `x0`, checked, with every default filled in."""

    def __init__(
        self,
        *,
        tol: float = 1e-6,
        max_iter: int | None = None,
        max_time: float | None = None,
        method: str = "auto",
        options: Options | None = None,
        callback: Callable[[Any], Any] | None = None,
        history: bool = False,
        progress: bool | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.tol = checks.number("tol", tol)
        self.max_iter = MAX_ITER if max_iter is None else checks.integer("max_iter", max_iter, 0)
        unlimited = max_time is None or (isinstance(max_time, float) and max_time == math.inf)
        self.max_time = math.inf if unlimited else checks.number("max_time", max_time)
        self.method = checks.choice("method", method, METHODS)
        if not isinstance(options, Options | None):
            raise TypeError(f"options must be an fbenumba.Options, got {type(options).__name__}")
        self.options = options = options or _DEFAULT_OPTIONS
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {type(callback).__name__}")
        self.callback = callback
        self.history = checks.flag("history", history)
        self.progress = None if progress is None else checks.flag("progress", progress)
        self.threads = thread_count(n_jobs)

        auto = self.method == "auto"
        baseline = self.method in ("fbs", "fista")
        self.beta = (0.0 if baseline else 0.05) if options.beta is None else options.beta
        self.adaptive = options.lipschitz is None
        self.gamma = options.gamma
        if options.lipschitz is not None:
            self.gamma = min((1 - self.beta) / options.lipschitz, options.gamma or math.inf)
        self.working_set = auto if options.working_set is None else options.working_set
        rescale = auto if options.rescale is None else options.rescale
        self.rescale = rescale and self.gamma is None
        self.tuned = auto and self.rescale and self.working_set

    def rule(self) -> Rule:
        """Return the rule for γ."""
        return _rule(self.beta, self.options.sigma, self.adaptive)


_rule = functools.lru_cache(16)(Rule)
