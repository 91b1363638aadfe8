"""Indices, tranches, baskets and CDS options in tables, valued on a hazard fit."""
