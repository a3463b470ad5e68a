"""Figures. They are imported only when one is drawn, since matplotlib is slow to load."""
