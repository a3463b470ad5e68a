"""The figures of survival data and of frailty models."""
