"""From a data frame to a saved model's predictions, on tumour biopsies that scikit-learn ships."""

import tempfile
import time
from pathlib import Path

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

import fbenumba as fb

data = load_breast_cancer(as_frame=True)
diagnosis = data.target.map({0: "malignant", 1: "benign"})
frame, new, labels, truth = train_test_split(
    data.data, diagnosis, stratify=diagnosis, random_state=0
)
print(f"{len(frame)} biopsies to fit and {len(new)} to test, with {frame.shape[1]} measurements.")
print("The first run compiles its kernels; later ones load them from disk.\n", flush=True)

seconds = []
for _ in range(2):
    started = time.perf_counter()
    cv = fb.cross_validate(fb.logistic_path, frame, labels, standardize=True, fit_intercept=True)
    seconds.append(time.perf_counter() - started)
print(cv)
print(f"That took {seconds[0]:.2f} s, and {seconds[1]:.3f} s when called again.\n")

model = cv.best_1se
print("The sparsest model within one standard error of the best, in the columns' own units:")
print(model.coefficients().to_string())
print(f"\nIts objective, {model.objective:.6f}, is proven within {model.gap:.1e} of the optimum.\n")

with tempfile.TemporaryDirectory() as folder:
    fb.save(model, Path(folder) / "model.npz")
    loaded = fb.load(Path(folder) / "model.npz")

table = truth.to_frame("diagnosis")
table["predicted"], table["P(malignant)"] = loaded.predict(new, "class"), loaded.predict(new)
right = (table.predicted == table.diagnosis).sum()
print(f"Saved and loaded, it gets {right} of the {len(new)} new biopsies right. The first five:")
print(table.head().to_string(float_format="{:.3f}".format))
