"""Models in which default follows from the value of the firm's assets."""
