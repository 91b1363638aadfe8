"""The cells of a file, whatever its format, and the limits on its size."""
