"""scikit-learn estimators: its names and its scaling, with certified solutions."""

try:
    from sklearn.utils.validation import validate_data as _validate_data  # noqa: F401  (since 1.6)
except ImportError as error:
    raise ImportError(
        "fbenumba.estimators needs scikit-learn 1.6 or later; "
        'run pip install ".[sklearn]" in a clone of fbenumba'
    ) from error

from ._cox import SparseCoxRegression, SparseCoxRegressionCV
from ._elastic_net import ElasticNet, ElasticNetCV
from ._group_lasso import GroupLasso, GroupLassoCV
from ._lasso import Lasso, LassoCV
from ._logistic import SparseLogisticRegression, SparseLogisticRegressionCV
from ._multitask import MultiTaskElasticNet, MultiTaskElasticNetCV, MultiTaskLasso, MultiTaskLassoCV
from ._poisson import SparsePoissonRegression, SparsePoissonRegressionCV
from ._tweedie import SparseTweedieRegression, SparseTweedieRegressionCV

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "GroupLassoCV",
    "Lasso",
    "LassoCV",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "SparseCoxRegression",
    "SparseCoxRegressionCV",
    "SparseLogisticRegression",
    "SparseLogisticRegressionCV",
    "SparsePoissonRegression",
    "SparsePoissonRegressionCV",
    "SparseTweedieRegression",
    "SparseTweedieRegressionCV",
]

# Pickles name a class by its module, and the private ones may move.
for _name in __all__:
    globals()[_name].__module__ = __name__
