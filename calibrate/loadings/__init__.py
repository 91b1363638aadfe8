"""The multi-name JDCEV on market data: fits of its names and loadings, and basket options."""
