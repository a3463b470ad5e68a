"""The likelihood of a cohort whose hazards are constant on intervals."""
