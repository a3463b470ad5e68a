"""Timings and long studies. They run as modules, and never as tests."""
