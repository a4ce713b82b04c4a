"""All use of Numba's private API. The cache and the pipelines fall back on slower compiling."""
