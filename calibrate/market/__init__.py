"""Checked tables, joined into what each name needs on each date."""
