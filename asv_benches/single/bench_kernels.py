"""The kernels on their own."""

from __future__ import annotations

import numpy as np

N = 20_000


class Kernel:
    params = "soft_threshold group_shrink residual two_loop logistic matvec rmatvec".split()
    param_names = ["kernel"]

    def setup(self, name: str) -> None:
        from fbenumba._design import dense_kernels
        from fbenumba._methods import envelope, quasi_newton
        from fbenumba.losses._logistic import logistic_rows
        from fbenumba.penalties._group_l2 import GroupNorm, group_shrink
        from fbenumba.penalties._l1 import soft_threshold

        generator = np.random.default_rng(0)
        x, y, out = generator.standard_normal((3, N))
        one, lower, index = np.ones(N), -np.ones(N), np.arange(N)
        weights = one[: N // 10], 0 * one, one[: N // 10]
        groups = GroupNorm(None, np.arange(0, N + 1, 10), *weights, 0), *weights
        block = generator.standard_normal((200, N)).astype(np.float32)
        loss, direction = logistic_rows(np.sign(y), one), quasi_newton.limited_memory(N, 5)
        direction.pairs.S[:] = direction.pairs.Y[:] = block[:5]
        direction.pairs.inverse[:], direction.pairs.last = 1 / N, 5
        self.call = {
            "soft_threshold": lambda: soft_threshold(x, 0.5, one, one, lower, one, out),
            "group_shrink": lambda: group_shrink(x, 0.5, *groups, N, out),
            "residual": lambda: envelope.residual(x, y, one, 0.5, out),
            "two_loop": lambda: direction.steer(x, 0.5, out),
            "logistic": lambda: loss.evaluate(x),
            "matvec": lambda: dense_kernels.add_rows(block, index[:200], x, 0, out),
            "rmatvec": lambda: dense_kernels.dot_rows(block, index[:200], x, out),
        }[name]
        self.call()

    def time_call(self, name: str) -> None:
        self.call()
