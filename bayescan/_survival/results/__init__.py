"""What users read of a survival analysis, and how it is saved."""
