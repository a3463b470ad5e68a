"""The latent spatial field: its priors and algebra, Laplace fits, and Bayes factors of windows."""
