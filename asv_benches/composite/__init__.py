"""`minimize` and image restoration."""
