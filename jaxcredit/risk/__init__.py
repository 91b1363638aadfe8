"""Greeks and Omicron."""
