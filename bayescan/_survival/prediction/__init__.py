"""What a fitted model predicts: for new patients, for a whole cohort, and for its own data."""
