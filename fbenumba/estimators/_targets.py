"""The kinds of target: how each is read, and what a fitted model of it offers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils.multiclass import check_classification_targets

from .._base import checks, frames, order
from .._base.jit import Array
from .._design import as_design
from .._run.fitted import Fitted
from .._run.predict import check_kind, from_link
from .._run.result import Result
from .._selection.scoring import SCORES, scores
from ..losses._cox import CoxFamily, survival
from ._base import Data, Linear, mean_gap
from ._class_weight import class_weighted
from ._given_alpha import GivenAlpha
from ._messages import as_estimator

# The logit of a class that has no weight. Its exponential is exactly 0, and unlike −inf it can be
# averaged and ranked, as ensembles and scorers do.
_IMPOSSIBLE = -1000.0


class Squares(RegressorMixin, Linear):
    """The squared loss."""

    _path = "mse_path_", 2.0

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a SciPy sparse array, not a sparse matrix, with one row per target."""
        return csr_array(np.atleast_2d(self.coef_))

    def predict(self, X: Any) -> Array:
        """Return the predicted targets for the rows of X."""
        return self._linear_predictor(X)


class Regressor(Squares):
    """The squared loss, on each target by itself."""

    def _read(self, X: Any, y: Any, *, multi_output: bool) -> Data:
        X, y = self._validate(X, y, multi_output=multi_output, y_numeric=True)
        return Data(X, checks.real_array("y", y), "squared", {})

    def _keep(self, results: Sequence[Result], mass: float, data: Data) -> None:
        def gather(values: list[Any], many: Any = np.array) -> Any:
            return values[0] if len(values) == 1 else many(values)

        self.coef_ = gather([result.x for result in results])
        self.dual_gap_ = gather([mean_gap(result, mass) for result in results])
        self.n_iter_ = gather([result.n_iter for result in results], list)
        intercepts = [result.intercept for result in results]
        each = data.y.ndim == 2 and self.fit_intercept
        self.intercept_ = np.array(intercepts) if each else intercepts[0]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = isinstance(self, GivenAlpha)
        return tags


class TaskRegressor(Squares):
    """The squared loss, on targets that share their columns."""

    def _read(self, X: Any, y: Any, *, multi_output: bool) -> Data:
        X, y = self._validate(X, y, multi_output=True, y_numeric=True)
        if y.ndim == 1:
            single = type(self).__name__.removeprefix("MultiTask")
            raise ValueError(
                f"y must have one column per task. For mono-task outputs, use {single}"
            )
        return Data(X, checks.real_array("y", y), "multitask", {})

    def _keep(self, results: Sequence[Result], mass: float, data: Data) -> None:
        super()._keep(results, mass, data)
        if not self.fit_intercept:
            self.intercept_ = 0.0
        if isinstance(self, GivenAlpha):
            self.eps_ = self.tol * results[0].objective / mass

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


class Selector(Linear):
    """A model whose name does not tell scikit-learn that it is sparse.

    ``SelectFromModel`` keeps every non-zero if the attribute `penalty` is 'l1', which would be all
    the columns under a strong ridge. So that attribute reads 'elasticnet' then, as it did before it
    was a parameter. Fits, clones and pickles see the parameter as it was given.
    """

    @property
    def penalty(self) -> Any:
        """The parameter, except that 'l1' with a ridge reads 'elasticnet'."""
        given = self._shrinkage()["penalty"]  # either may be anything, until `fit` checks it
        ratios = np.asarray(getattr(self, "l1_ratio_", self.l1_ratio), object)
        is_l1 = isinstance(given, str) and given == "l1"
        return "elasticnet" if is_l1 and np.any(ratios != 1) else given

    @penalty.setter
    def penalty(self, value: Any) -> None:
        self.__dict__["penalty"] = value

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters as they were given."""
        return {**super().get_params(deep), "penalty": self._shrinkage()["penalty"]}


class Classifier(ClassifierMixin, Selector):
    """The logistic loss for two classes, and the multinomial loss for more."""

    _path = "log_loss_path_", 1.0
    # For pickles from before these parameters.
    joint = False
    class_weight: Any = None

    def _read(self, X: Any, y: Any, *, multi_output: bool) -> Data:
        given, (X, y) = y, self._validate(X, y)
        check_classification_targets(y)
        classes = np.unique(y)
        if classes.size == 1:
            raise ValueError("y holds one class only; a classifier needs two")
        order.check_categories("y", given, classes, f"classes_ is {classes.tolist()}")
        return Data(X, y, "logistic", {}, classes)

    def _read_all(self, X: Any, y: Any, sample_weight: Any, *, multi_output: bool) -> Data:
        """Weight the classes, and leave out any that has no weight, as in a bootstrap sample."""
        data = super()._read_all(X, y, sample_weight, multi_output=multi_output)
        assert data.classes is not None
        weight = class_weighted(
            self.class_weight, data.classes, data.y, data.keywords["sample_weight"]
        )
        data.keywords["sample_weight"] = weight
        counted, joint = weight > 0, checks.flag("joint", self.joint)
        present = data.classes if counted.all() else np.unique(data.y[counted])
        if present.size < data.classes.size:
            data = data._replace(y=np.where(np.isin(data.y, present), data.y, present[:1]))
        if present.size == 1 and not isinstance(self, GivenAlpha):
            raise ValueError(
                f"sample_weight is zero on every class of y but {present.item()!r}, which leaves "
                "no alpha to choose; give two classes some weight"
            )
        if present.size <= 2:
            return data
        return data._replace(loss="multinomial", keywords=data.keywords | {"joint": joint})

    def _fit_without_solving(self, data: Data) -> bool:
        if (data.y != data.y[0]).any():
            return False
        as_design(data.X).survey(np.zeros(len(data.y)), 1)  # which checks its entries
        self._spread(np.zeros((1, data.X.shape[1])), np.zeros(1), data)
        self.dual_gap_, self.n_iter_ = 0.0, np.zeros(1, int)
        return True

    def _keep(self, results: Sequence[Result], mass: float, data: Data) -> None:
        super()._keep(results, mass, data)
        coef, intercept = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
        if data.loss == "logistic":  # the first class's logit is 0
            coef, intercept = np.r_[np.zeros_like(coef), coef], np.r_[0.0, intercept]
        self._spread(coef, intercept, data)
        self.n_iter_ = np.array([self.n_iter_])

    def _spread(self, coef: Array, intercept: Array, data: Data) -> None:
        """Set the model of all the classes from the logits of those that were fitted."""
        assert data.classes is not None
        self.classes_, size = data.classes, data.classes.size
        fitted = np.searchsorted(data.classes, np.unique(data.y))
        W, c = np.zeros((size, coef.shape[1])), np.full(size, intercept.min() + _IMPOSSIBLE)
        W[fitted], c[fitted] = coef, intercept
        self.coef_, self.intercept_ = (W, c) if size > 2 else (W[1:] - W[0], c[1:] - c[0])

    def decision_function(self, X: Any) -> Array:
        """Return the log-odds of ``classes_[1]``, or for more than two classes a logit of each."""
        z = self._linear_predictor(X)
        return z if z.shape[1] > 1 else z[:, 0]

    def predict(self, X: Any) -> Array:
        """Return the likeliest class for the rows of X."""
        z = self.decision_function(X)
        return self.classes_[z.argmax(axis=1) if z.ndim == 2 else (z > 0).astype(np.intp)]

    def predict_proba(self, X: Any) -> Array:
        """Return probabilities, with one column for each of `classes_`."""
        z = self.decision_function(X)
        return softmax(z, axis=1) if z.ndim == 2 else expit(np.outer(z, [-1.0, 1.0]))

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithms of the probabilities, without underflow."""
        z = self.decision_function(X)
        return log_softmax(z, axis=1) if z.ndim == 2 else log_expit(np.outer(z, [-1.0, 1.0]))


class CountRegressor(RegressorMixin, Selector):
    """The Poisson loss, or with another `power` the Tweedie or Gamma loss."""

    _path = "deviance_path_", 2.0
    power = 1.0

    def _read(self, X: Any, y: Any, *, multi_output: bool) -> Data:
        if not 1 <= (power := checks.number("power", self.power)) <= 2:
            raise ValueError(f"power must be from 1 to 2, got {power}")
        loss = {1.0: "poisson", 2.0: "gamma"}.get(power, "tweedie")
        own = {"power": power} if loss == "tweedie" else {}
        return Data(*self._validate(X, y, y_numeric=True), loss, own)

    def predict(self, X: Any) -> Array:
        """Return the expected count or amount, per unit of exposure, for the rows of X."""
        return np.exp(self._linear_predictor(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return D², the share of the deviance that the model explains."""
        rate = np.maximum(self.predict(X), np.finfo(float).tiny)  # an underflow is refused
        return float(d2_tweedie_score(y, rate, sample_weight=sample_weight, power=self.power))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


class Survival(Selector):
    """Cox's partial likelihood."""

    _path = "deviance_path_", 2.0
    fit_intercept = False
    ties: str
    _baseline: dict[str, Any] | None = None  # pickles from before it lack one

    def _read(self, X: Any, y: Any, *, multi_output: bool) -> Data:
        if getattr(getattr(y, "dtype", None), "names", None):
            y = survival(y, len(y))
        y = frames.durations_in_days(y)
        X, y = self._validate(X, y, multi_output=True, y_numeric=True)
        return Data(X, y, "cox", {"ties": self.ties})

    def _keep(self, results: Sequence[Result], mass: float, data: Data) -> None:
        super()._keep(results, mass, data)
        self._baseline = results[0]._fitted.baseline

    @as_estimator
    def predict(
        self, X: Any, kind: str = "link", *, times: Any = None, strata: Any = None
    ) -> Array:
        """Return the log of the relative hazard: the higher, the sooner the event.

        The other kinds are those of `Result.predict`: ``'risk'``, and ``'survival'`` at `times`,
        which needs `strata` if the fit had them.
        """
        z, asked = self._linear_predictor(X), {"times": times, "strata": strata}
        check_kind(fitted := Fitted("cox", baseline=self._baseline), kind, asked)
        order.check_rows(X=X, strata=strata)
        return from_link(fitted, z[None], kind, asked)[0]

    @as_estimator
    def score(self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None) -> float:
        """Return Harrell's concordance, in which a pair weighs the product of its rows' weights.

        An event is paired with the rows that were then at risk, in its own stratum if given.
        """
        order.check_rows(X=X, y=y, sample_weight=sample_weight, strata=strata)
        z = self.predict(X)
        weight = checks.sample_weight(sample_weight, z.size)
        b = CoxFamily(y, weight, strata=strata).b
        (share,) = scores("concordance", "cox", b, weight, z[None])
        if np.isnan(share):
            needs = SCORES["concordance"].needs
            raise ValueError(f"concordance is undefined on these rows: y must include {needs}")
        return float(share)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
