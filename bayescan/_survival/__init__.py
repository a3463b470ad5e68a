"""Scans of survival times, and the Cox model with spatial frailties."""
