"""Multi-state models: a frailty scan for each transition, and the probabilities of the states."""
