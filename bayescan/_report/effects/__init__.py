"""The terms of any fitted model, in tables, sentences and plots."""
