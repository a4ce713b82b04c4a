"""Paths of every loss, built from chosen coefficients and not by a solver."""

import numpy as np

import fbenumba as fb
from fbenumba._run.fitted import Fitted
from fbenumba._run.result import Fields
from fbenumba._selection.curve import curve_of
from fbenumba._selection.cv_result import summarise
from fbenumba._selection.path import Solution

LOSSES = ["squared", "logistic", "poisson", "gamma", "multitask", "multinomial", "cox"]
NAMES = ["âge", "未使用", "рост", "unused", "🙂 <b>"]
CLASSES = {"logistic": np.array(["no", "sí"]), "multinomial": np.array([-1, 4, 7])}


def made_up(loss, **changes):
    """Return a path of three solutions, and their dense x and intercepts. Two columns are idle."""
    K = 3 if loss.startswith("multi") else None
    x = (np.arange(3 * 5 * (K or 1)) * 7 % 11 - 5.0).reshape(3, 5, *[K] * bool(K)) / 8
    x[0], x[1, 2], x[:, [1, 3]] = 0, 0, 0
    intercept = (x[[2, 1, 1], 0] + 0.125) * (loss != "cox")
    solutions = []
    for i, flat in enumerate(x.reshape(3, -1)):
        fields = {
            "intercept": intercept[i] if K else float(intercept[i]),
            **{"objective": 9.0 - i, "gap": i / 1024, "residual": 0.0, "n_iter": i},
            **{"converged": True, "status": fb.Status.converged, "_explained": i / 4},
            **{"counts": Fields(matvec=1.5, prox=i), "history": None},
        }
        cols = np.flatnonzero(flat)[::-1]
        solutions.append(Solution(cols, flat[cols], fields))
    known = {"names": NAMES, "classes": CLASSES.get(loss), "K": K} | changes
    return fb.Path(np.array([4.0, 2.0, 1.0]), solutions, 5, Fitted(loss, **known)), x, intercept


def summarised(path, scores, scoring=None, /, **others):
    """Return the `CVResult` that these scores, a row for each fold, would give."""
    return summarise(path, curve_of(path.lams, scores, scoring, None), **others)
