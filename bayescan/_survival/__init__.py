"""The Cox model with spatial frailties: cohort, priors, fits and Bayes factors."""
