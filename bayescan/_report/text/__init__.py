"""The sentences of summaries and reports."""
