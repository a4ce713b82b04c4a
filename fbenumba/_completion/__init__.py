"""Matrix completion, on low-rank factors."""
