"""What format 3 changes in the records of patients and their follow-up."""

from bayescan._formats.format3.changes import Added, Changes

CHANGES = Changes(added={"cohort": {"event_words": Added("str", "")}})
