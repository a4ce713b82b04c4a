"""A path on a billion genotypes, and on a file that does not fit in memory."""
