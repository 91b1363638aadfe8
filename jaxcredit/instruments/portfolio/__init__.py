"""Swaps and options on many names."""
