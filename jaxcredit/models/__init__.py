"""Models of default and of the firm."""
