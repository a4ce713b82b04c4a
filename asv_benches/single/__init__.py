"""Single solves, raced to a matched accuracy."""
