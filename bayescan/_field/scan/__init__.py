"""Bayes factors of windows, and the calibrated test that is built on them."""
