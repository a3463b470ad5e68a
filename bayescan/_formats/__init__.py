"""Saved files, with an explicit schema for each version."""
