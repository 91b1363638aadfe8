"""Fits of the multi-name JDCEV: its names to CDS curves, and its loadings to what joins them."""
