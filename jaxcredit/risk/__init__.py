"""Greeks, Omicron, key rates and hedges."""
