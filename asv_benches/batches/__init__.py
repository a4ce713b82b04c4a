"""Many targets, many jobs and designs on disk."""
