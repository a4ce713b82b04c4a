"""The race from a frame of categories to its fit."""
