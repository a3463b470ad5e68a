"""Tables: reading and writing them, their columns, formulas and the checks of their data."""
