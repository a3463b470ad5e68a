"""The terms of a model. Each has a design, which ties its effects to the data, and a prior."""
