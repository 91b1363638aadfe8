"""One driver that fits any recipe, and its immutable result."""
