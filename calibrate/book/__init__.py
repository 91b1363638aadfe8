"""Trades valued on a fit, with their risk to its quotes."""
