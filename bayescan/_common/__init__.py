"""What every layer shares: errors, ids, limits, threads and compilation."""
