"""Each kind of market quote, as every model is fitted to it and compared with it."""
