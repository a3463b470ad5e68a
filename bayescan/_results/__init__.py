"""What a scan returns: tables, summaries, plots, storage and the report."""
