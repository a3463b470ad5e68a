"""The model in PyMC, and sampling it."""
