"""What the scripts for the paper's experiments share: arguments, data files and plots."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import io, sparse

DESIGN_FILE = "an .npz or .mat file with A and b, or a text file in LIBSVM's format"


def arguments(description, file_help, plot):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("file", nargs="?", type=Path, help=f"real data: {file_help}")
    parser.add_argument("--small", action="store_true", help="generate a tiny problem")
    parser.add_argument("--output", default=plot, help="where to save the plot (%(default)s)")
    return parser.parse_args()


def read_design(file):
    """Return A and b. An .npz file may hold a CSC matrix's data, indices, indptr and shape."""
    if file.suffix.lower() not in (".npz", ".mat"):
        from sklearn.datasets import load_svmlight_file

        return load_svmlight_file(str(file))
    held = io.loadmat(file) if file.suffix.lower() == ".mat" else dict(np.load(file))
    if "A" not in held:
        parts = held["data"], held["indices"], held["indptr"]
        held["A"] = sparse.csc_array(parts, shape=tuple(held["shape"]))
    return held["A"].astype(float), held["b"].ravel().astype(float)


def products(result):
    return result.counts.matvec + result.counts.rmatvec


def error_in_x(best):
    return lambda result: np.linalg.norm(result.x - best.x) / np.linalg.norm(best.x)


def trace(solve, work, error, target, budget):
    """Return the work and the error at each iteration, until the target or the budget is met."""
    rows = []

    def watch(result):
        rows.append((work(result), max(error(result), target / 10)))
        return rows[-1][1] <= target or rows[-1][0] >= budget

    solve(tol=0.0, callback=watch)
    return np.array(rows).T


def plot(panels, xlabel, ylabel, output):
    """Print where each trace ended, and save one panel for each entry of {title: traces}."""
    figure = Figure(figsize=(1.5 + 3.8 * len(panels), 3.8), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for ax, (title, traces) in zip(axes, panels.items(), strict=True):
        print(title)
        for label, (work, error) in traces.items():
            print(f"  {label:34}error {error[-1]:.1e} after {work[-1]:,.0f} {xlabel}")
            ax.semilogy(work, error, label=label)
        ax.set(title=title, xlabel=xlabel)
        ax.grid(alpha=0.3)
    axes[0].set_ylabel(ylabel)
    columns = 2 * len(panels)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns)
    figure.savefig(output, dpi=120)
    print(f"saved {output}")
