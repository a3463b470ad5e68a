"""The power study's way to the names of the columns."""

from bayescan._counts.data.columns import CountColumns

__all__ = ["CountColumns"]
