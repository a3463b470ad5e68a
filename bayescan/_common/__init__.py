"""What every layer shares: errors, ids, column checks, limits and compilation."""
