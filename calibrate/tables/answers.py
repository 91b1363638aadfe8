"""How a cell may say yes or no."""

YES_OR_NO = dict.fromkeys(("yes", "true", "1", "1.0"), 1.0)
YES_OR_NO |= dict.fromkeys(("no", "false", "0", "0.0"), 0.0)
