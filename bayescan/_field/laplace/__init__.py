"""The nested Laplace approximation of a model of terms."""
