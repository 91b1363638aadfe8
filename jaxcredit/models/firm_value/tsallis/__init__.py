"""The Tsallis model: Merton's firm, with fat tails and a skew in its assets."""
