"""Tables and maps from disk."""
