"""The bootstrapped hazard curve. Every fit can fall back on it, so it stands beside its method."""

from calibrate.fitting.bootstrap import HAZARD

RECIPES = (HAZARD,)
