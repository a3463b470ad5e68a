"""The public scan functions: check the input, run the engine, build a result."""
