"""What counts are compared with: expected cases, indices and null models."""
