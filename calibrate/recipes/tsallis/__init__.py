"""The Tsallis non-Gaussian model."""
