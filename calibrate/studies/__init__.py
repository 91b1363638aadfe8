"""Studies that are built from fits."""
