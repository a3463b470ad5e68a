"""Curves, predictions and checks, with and without the model."""
