"""Power studies: many simulated data sets, scanned by several methods."""
