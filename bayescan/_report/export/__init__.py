"""Folders of results, and releases without small counts."""
