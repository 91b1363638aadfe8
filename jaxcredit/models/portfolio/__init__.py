"""Models of default among many names."""
