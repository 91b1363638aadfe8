"""Compiled functions run over batches of fixed shape, in this process or on workers."""
