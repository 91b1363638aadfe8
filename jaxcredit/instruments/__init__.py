"""Payoffs, written once for all models."""
