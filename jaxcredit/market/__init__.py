"""Dates, schedules and discount curves."""
