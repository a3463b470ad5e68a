"""The version of the package."""

__version__ = "0.2.0"

# The metadata of a field of options that the first release lacked. Left at its default, it does
# not make a checkpoint's settings differ.
ADDED_LATER = {"is_added_later": True}
