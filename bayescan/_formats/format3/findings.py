"""What format 3 changes in the records of what a scan found."""

from bayescan._formats.format3.changes import Changes

CHANGES = Changes()
