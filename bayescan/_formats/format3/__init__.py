"""Format 3, which is the one written. Once released, a change to it takes a new format."""
