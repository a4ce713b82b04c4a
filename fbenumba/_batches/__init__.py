"""Many jobs at once: threads, clusters and checkpoints."""
