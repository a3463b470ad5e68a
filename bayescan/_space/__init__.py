"""Sites, distances, adjacency and windows."""
