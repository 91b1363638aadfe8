"""Bounded least squares for any model, with an optimum that can be differentiated."""
