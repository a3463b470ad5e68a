"""A cohort and its model, in the sentences and tables of a report."""
