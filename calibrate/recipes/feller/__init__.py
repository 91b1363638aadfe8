"""The Feller time-to-default model."""
