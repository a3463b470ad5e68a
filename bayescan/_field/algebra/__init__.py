"""Sparse and bordered matrices, and the graph of neighbours."""
