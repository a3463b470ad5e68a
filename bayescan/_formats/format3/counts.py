"""What format 3 changes in the records of counts and of windows over time."""

from bayescan._formats.format3.changes import Changes

CHANGES = Changes()
