"""The kinds of outcome. Each has its likelihood, its curve and its words in one file."""
