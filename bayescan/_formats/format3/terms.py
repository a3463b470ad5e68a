"""What format 3 changes in the records of models of terms."""

from bayescan._formats.format3.changes import Changes

CHANGES = Changes()
