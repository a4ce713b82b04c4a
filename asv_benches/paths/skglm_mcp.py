"""skglm's MCP path, in the peers' interpreter: ``python skglm_mcp.py GIVEN FOUND ...``."""

from __future__ import annotations

import sys
import time

import numpy as np

RUNS = 3  # timed ones, or fewer once they have taken the given seconds


def run(given_file: str, found_file: str) -> None:
    from skglm import MCPRegression

    given = dict(np.load(given_file))
    A, b, clock = np.asfortranarray(given["A"]), given["b"], getattr(time, str(given["clock"]))
    alphas = given["lams"] / len(b)
    model = MCPRegression(gamma=float(given["gamma"]), tol=float(given["tol"]) * alphas[0])
    model.path(A, b, alphas[:15])  # compiles
    seconds: list[float] = []
    while len(seconds) < RUNS and sum(seconds) < given["seconds"]:
        started = clock()
        coefficients = model.path(A, b, alphas)[1].T
        seconds.append(clock() - started)
    np.savez(
        found_file, X=coefficients[:, :-1], intercepts=coefficients[:, -1], seconds=min(seconds)
    )


if __name__ == "__main__":
    for files in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        run(*files)
