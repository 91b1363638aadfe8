"""The standard CDS: its schedule, legs, quotes, bootstrap and options."""
