"""Checked data of each family, and what the engine and the results need from them."""
