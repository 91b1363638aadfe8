"""The models of a defaultable share, fitted to its options, its CDS or both."""

from calibrate.recipes.jump_to_default.black_scholes import BlackScholesRecipe
from calibrate.recipes.jump_to_default.heston import HestonRecipe
from calibrate.recipes.jump_to_default.jdcev import JDCEVRecipe
from calibrate.recipes.jump_to_default.local_vol import LocalVolRecipe
from calibrate.recipes.jump_to_default.subordinated import SubordinatedRecipe

RECIPES = (
    JDCEVRecipe(),
    SubordinatedRecipe(),
    BlackScholesRecipe(),
    LocalVolRecipe(),
    HestonRecipe(),
)
