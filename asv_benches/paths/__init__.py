"""Paths and cross-validation."""
