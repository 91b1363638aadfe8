"""The models of a defaultable share, fitted to its options, its CDS or both."""

from calibrate.recipes.jump_to_default import black_scholes, heston, jdcev, local_vol, subordinated

RECIPES = tuple(model.RECIPE for model in (jdcev, subordinated, black_scholes, local_vol, heston))
