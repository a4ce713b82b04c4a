"""From a data frame to a chosen, plotted model: which measurements mark a tumour as malignant?"""

import argparse

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer

import fbenumba as fb

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="fewer lams and folds")
parser.add_argument("--output", default="choose_lam.png", help="where to save the plot")
arguments = parser.parse_args()

data = load_breast_cancer(as_frame=True)
frame = (data.data - data.data.mean()) / data.data.std()  # so that one lam suits every column
diagnosis = data.target.map({0: "malignant", 1: "benign"})

# The label that sorts last is the positive class, so a positive coefficient means malignant.
model = {"fit_intercept": True}
cv = fb.cross_validate(
    fb.logistic_path,
    frame,
    diagnosis,
    cv=3 if arguments.small else 10,
    n_lams=10 if arguments.small else 100,
    lam_min_ratio=1e-3,
    **model,
)
chosen = fb.solve_logistic(frame, diagnosis, cv.lam_1se, history=True, **model)

print(cv, chosen, sep="\n")
print(chosen.coefficients().sort_values(key=abs, ascending=False).round(3).to_string())

figure, axes = plt.subplots(1, 3, figsize=(15, 4.5), layout="constrained")
cv.plot(axes[0]).set_title("Cross-validation")
cv.path.plot(axes[1]).set_title("Path")
axes[1].axvline(cv.lam_1se, color="C2", linestyle=":")
chosen.plot(axes[2]).set_title("Convergence at lam_1se")
figure.savefig(arguments.output)
print(f"saved {arguments.output}")
