"""What format 3 changes in the records of the scans of users' own models."""

from bayescan._formats.format3.changes import Changes

CHANGES = Changes()
