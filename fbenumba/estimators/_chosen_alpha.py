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
from .._design.design import Design
from .._facade.baseline import with_baseline
from .._regression.lambda_max import largest_lam
from .._selection.folds import Routed
from .._selection.legs import NEARLY_RIDGE, Leg, candidates
from .._selection.paths import check_candidates, checked_grid
from .._selection.search import Search
from .._selection.validation import Validation
from ._base import Linear, with_gap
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
    # For the classes that lack these parameters, and for pickles from before they had them.
    n_alphas: int | None = None
    scoring: Any = None
    rule = "min"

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
            Weighs the rows in the fits and in the held-out scores.
        **params
            For the splitter, such as ``groups``, with scikit-learn's metadata routing enabled.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight, params)

    def _fit(
        self, X: Any, y: Any, sample_weight: Any, params: dict[str, Any], **by_row: Any
    ) -> Self:
        values, _ = candidates(self._shrinkage() | {"l1_ratio": np.ravel(self.l1_ratio).tolist()})
        grid, rule = self._checked_grid(), checks.choice("rule", self.rule, ("min", "1se"))
        A, y, loss, keywords, _ = data = self._read_all(X, y, sample_weight, multi_output=False)
        keywords |= by_row | {"n_jobs": self.n_jobs, "progress": bool(self.verbose)}
        cv, shown = self._splits(sample_weight, params), X if isinstance(A, Design) else A
        rows = Validation(A, y, loss, self.groups, cv, keywords, shown)
        check_candidates(values, rows.model, rows.settings)
        search, mass = Search(rows, self.scoring), rows.model.mass
        search.record_losses()
        ratios = np.array([each["l1_ratio"] for each in values])
        alphas = self._alphas(grid, ratios, rows)
        # A lam is the part of the penalty that is not ridge, unless that is all there is.
        lams = mass * alphas * np.where(ratios, ratios, 1.0)[:, None]
        legs = [Leg(row, **each) for row, each in zip(lams, values, strict=True)]
        outcomes, curves, i, _ = search.choose(legs, refit=False)
        j = curves[i].best if rule == "min" else curves[i].best_1se
        result = rows.fit(legs[i], j)
        result = with_baseline(result, rows.model, rows.settings.threads)

        plain = legs[i].relax == 1 and legs[i].penalty == "l1"
        self._keep([with_gap(result, lambda: rows.model, plain)], mass, data)
        self.relax_, self.concavity_ = legs[i].relax, legs[i].concavity
        self.alpha_ = float(alphas[i, j])
        self.alphas_ = alphas if isinstance(grid, int) and len(ratios) > 1 else alphas[0]
        if "l1_ratio" in self.get_params(deep=False):
            self.l1_ratio_ = legs[i].l1_ratio
        name, factor = self._path
        tasks = y.shape[1] if loss == "multitask" else 1
        losses = np.array([outcome.scores[-1].T for outcome in outcomes])
        setattr(self, name, factor / tasks * np.squeeze(losses))
        return self._keep_levels(data)

    def _checked_grid(self) -> int | Array:
        """Return the size of the default grid, or the user's alphas from the largest down."""
        checks.number("eps", self.eps, positive=True)
        if self.alphas is not None and not isinstance(self.alphas, numbers.Integral):
            return np.sort(checked_grid("alphas", self.alphas))[::-1]
        if self.n_alphas is not None:
            return checks.integer("n_alphas", self.n_alphas, 1)
        return 100 if self.alphas is None else checks.integer("alphas", self.alphas, 1)

    def _alphas(self, grid: int | Array, ratios: Array, rows: Validation) -> Array:
        """Return a row of alphas for each candidate, given their l1_ratios."""
        if not isinstance(grid, int):
            return np.tile(grid, (ratios.size, 1))
        top = largest_lam(rows.problem, rows.settings.threads) / rows.model.mass
        if not top:
            return np.full((ratios.size, grid), _TINY_ALPHA)
        tops = top / np.where(ratios, ratios, NEARLY_RIDGE)
        return np.outer(tops, np.geomspace(1.0, self.eps, grid))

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
