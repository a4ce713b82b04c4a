"""Small problems, alone and in batches."""
