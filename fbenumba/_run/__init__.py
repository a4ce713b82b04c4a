"""What every solver shares: results, options, limits and progress."""
