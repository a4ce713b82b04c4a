"""Relaxed and concave fits, as weighted lassos that are solved again on the same working set."""
