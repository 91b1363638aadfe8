"""Least squares for any model, and batches of fixed shape."""
