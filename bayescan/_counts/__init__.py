"""Scans of case counts."""
