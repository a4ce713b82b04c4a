"""Penalised regression: the problem, its working set, its curvature and its certificate."""
