"""Summaries, tables, maps, the page and the export, for any family of data."""
