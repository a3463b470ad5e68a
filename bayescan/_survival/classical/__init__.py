"""The scans that need no frailty model."""
