"""What several subjects need: the data, and the means to race solvers."""
