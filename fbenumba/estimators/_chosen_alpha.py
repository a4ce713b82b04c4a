"""Fitting at the alpha that cross-validation picks."""

from __future__ import annotations

import numbers
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from .._base import checks
from .._base.jit import Array
from .._regression.lambda_max import largest_lam
from .._selection.folds import Routed
from .._selection.paths import checked_grid
from .._selection.validation import Leg, Validation
from ._base import Linear, checked_l1_ratio, with_gap
from ._messages import as_estimator

# scikit-learn's whole grid when every alpha gives the zero model.
_TINY_ALPHA = 1e-15


class ChosenAlpha(Linear):
    """An estimator with the parameters of scikit-learn's `LassoCV`."""

    eps: float
    alphas: Any
    cv: Any
    verbose: int
    n_jobs: int | None
    n_alphas: int | None = None

    @as_estimator
    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Pick alpha by cross-validation, and fit all rows with it.

        Parameters
        ----------
        X : array, sparse matrix or data frame, shape (n_samples, n_features)
        y : array
            As for the class without ``CV``, but a regressor that is not multi-task takes one
            target.
        sample_weight : array, shape (n_samples,), optional
            Weighs the rows in the fits and in the held-out loss.
        **params
            For the splitter, such as ``groups``, with scikit-learn's metadata routing enabled.

        Returns
        -------
        self
        """
        ratios = [checked_l1_ratio(ratio) for ratio in np.ravel(self.l1_ratio).tolist()]
        grid = self._checked_grid(ratios)
        X, y, loss, keywords, _ = data = self._read_all(X, y, sample_weight, multi_output=False)
        keywords |= {"n_jobs": self.n_jobs, "progress": bool(self.verbose)}
        folds = self._splits(sample_weight, params)
        validation = Validation(X, y, loss, self.groups, folds, keywords)
        mass = validation.model.mass
        if isinstance(grid, int):
            top = largest_lam(validation.problem, validation.settings.threads) / mass
            alphas = np.outer(top / np.array(ratios), np.geomspace(1.0, self.eps, grid))
            if not top:
                alphas[:] = _TINY_ALPHA
        else:
            alphas = np.tile(grid, (len(ratios), 1))
        legs = [leg for pair in zip(mass * alphas, ratios, strict=True) for leg in _legs(*pair)]
        losses = validation.run(legs, refit=False)[0].T.reshape(*alphas.shape, -1)
        i, j = np.unravel_index(np.argmin(losses.mean(axis=2)), alphas.shape)
        total = float(mass * alphas[i, j])
        result = validation.fit(total * ratios[i], total * (1 - ratios[i]))

        self._keep([with_gap(result, lambda: validation.model)], mass, data)
        self.alpha_ = float(alphas[i, j])
        self.alphas_ = alphas if isinstance(grid, int) and len(ratios) > 1 else alphas[0]
        if "l1_ratio" in self.get_params(deep=False):
            self.l1_ratio_ = ratios[i]
        name, factor = self._path
        tasks = y.shape[1] if loss == "multitask" else 1
        setattr(self, name, factor / tasks * np.squeeze(losses))
        return self

    def _checked_grid(self, ratios: list[float]) -> int | Array:
        """Return the size of the default grid, or the user's alphas from the largest down."""
        checks.number("eps", self.eps, positive=True)
        if not ratios:
            raise ValueError("l1_ratio is empty; give a number or a list of numbers")
        if self.alphas is not None and not isinstance(self.alphas, numbers.Integral):
            return np.sort(checked_grid("alphas", self.alphas))[::-1]
        if 0 in ratios:
            raise ValueError(
                "l1_ratio=0 has no largest alpha to start a grid; give a list of alphas"
            )
        if self.n_alphas is not None:
            return checks.integer("n_alphas", self.n_alphas, 1)
        return 100 if self.alphas is None else checks.integer("alphas", self.alphas, 1)

    def _splits(self, sample_weight: Any, params: dict[str, Any]) -> Any:
        """Return `cv`, with whatever metadata its splitter has asked for."""
        routing = get_config()["enable_metadata_routing"]
        weighted = routing and sample_weight is not None
        if weighted and get_routing_for_object(self.cv).consumes("split", ["sample_weight"]):
            params = params | {"sample_weight": sample_weight}
        if not params:
            return 5 if self.cv is None else self.cv
        if not routing:
            raise ValueError(
                f"passing {', '.join(params)} to fit is only supported if "
                "enable_metadata_routing=True in sklearn.set_config; or pass the folds as cv"
            )
        return Routed(self.cv, process_routing(self, "fit", **params).splitter.split)

    def get_metadata_routing(self) -> Any:
        """Return the router that takes `fit`'s extra arguments to the splitter."""
        mapping = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=self.cv, method_mapping=mapping)


def _legs(totals: Array, l1_ratio: float) -> list[Leg]:
    """Split each total into lam and l2. Pure ridge is no path: its points stand alone."""
    if l1_ratio == 0:
        return [Leg(np.zeros(1), 0.0, total) for total in totals.tolist()]
    return [Leg(totals * l1_ratio, (1 - l1_ratio) / l1_ratio, 0.0)]
