"""Fits across names, in which columns that describe a name set its parameters."""
