"""What a release may hold of a cohort's analysis."""
