"""Any f + g, for `minimize`."""
