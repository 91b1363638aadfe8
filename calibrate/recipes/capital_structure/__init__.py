"""The full capital structure model."""
