"""Scans of measurements and curves."""
