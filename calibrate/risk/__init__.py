"""Value at risk, best hedges and reverse stress, all from the book as a function of its quotes."""
