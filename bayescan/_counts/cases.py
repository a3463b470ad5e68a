"""The power study's way to a study of counts."""

from bayescan._counts.data.spatial import count_study

__all__ = ["count_study"]
