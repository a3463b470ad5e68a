"""The one loop over windows and replicates, and the choice of clusters."""
