"""Cross-validation and the estimators."""

import numpy as np

import fbenumba as fb

from ..shared.datasets import autoregressive, response
from ..shared.quick import some


def _data(m, n):
    rng = np.random.default_rng(0)
    A = autoregressive(rng, m, n, 0.6)
    return A, response(rng, A, 20)


class CrossValidation:
    params = some(["lasso", "logistic"]), some([2, 1])
    param_names = ["loss", "n_jobs"]
    timeout = 180

    def setup(self, loss, n_jobs):
        self.A, b = _data(500, 4000)
        self.path, self.b = (fb.lasso_path, b) if loss == "lasso" else (fb.logistic_path, b > 0)
        self._run(n_jobs, 3)

    def _run(self, n_jobs, n_lams):
        fb.cross_validate(self.path, self.A, self.b, n_lams=n_lams, n_jobs=n_jobs, progress=False)

    def time_five_folds(self, loss, n_jobs):
        self._run(n_jobs, 30)

    def peakmem_five_folds(self, loss, n_jobs):
        self._run(n_jobs, 30)


class PathVariants:
    """Relaxed, concave and stopped paths, beside the plain one."""

    KEYWORDS = {
        "plain": {},
        "relaxed": {"relax": 0.5},
        "refitted": {"relax": 0},
        "mcp": {"penalty": "mcp"},
        "stopped": {"max_nonzeros": 50},
    }
    params = some(list(KEYWORDS))
    param_names = ["variant"]
    timeout = 180

    def setup(self, variant):
        self.A, self.b = _data(500, 4000)
        fb.lasso_path(self.A, self.b, n_lams=3, lam_min_ratio=0.1, **self.KEYWORDS[variant])

    def time_path(self, variant):
        fb.lasso_path(self.A, self.b, progress=False, **self.KEYWORDS[variant])


class Estimators:
    """On small data, where the wrapper's own cost shows."""

    params = some(["Lasso", "LassoCV"])
    param_names = ["estimator"]
    timeout = 180

    def setup(self, name):
        try:
            self.estimator = getattr(fb.estimators, name)()
        except ImportError as error:
            raise NotImplementedError(str(error)) from error  # asv's way to skip
        self.X, self.y = _data(50, 100)
        self.estimator.fit(self.X, self.y)

    def time_fit(self, name):
        self.estimator.fit(self.X, self.y)
