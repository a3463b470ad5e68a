"""The candidate clusters, in space and in time."""
