"""Choosing lam: paths and cross-validation."""
