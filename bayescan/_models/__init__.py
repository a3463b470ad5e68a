"""The scan of a site effect in a user's own PyMC model."""
