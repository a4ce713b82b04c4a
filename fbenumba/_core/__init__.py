"""The compiled core of the regression solvers. `round.py` is the place to start."""
