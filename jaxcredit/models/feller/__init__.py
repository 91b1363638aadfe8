"""A firm as a time to default and a level of dividends (Burrus, 2011)."""
