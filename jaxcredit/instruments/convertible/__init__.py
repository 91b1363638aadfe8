"""Convertible and callable bonds: their terms, and how each kind of model values them."""
