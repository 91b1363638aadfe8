"""Shares that fall to zero at default, so that one model prices options and credit."""
