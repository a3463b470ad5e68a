"""The ordinary variation of counts over sites and periods, and replicates that have it."""
