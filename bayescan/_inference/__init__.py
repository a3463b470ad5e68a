"""From a study to findings: rounds, p-values, verdicts and filters."""
