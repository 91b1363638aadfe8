"""One recipe for each model: its quotes, free parameters, start and bounds."""

from calibrate.recipes.base import Recipe
from calibrate.recipes.creditgrades import CreditGradesRecipe
from calibrate.recipes.hazard import HazardRecipe
from calibrate.recipes.merton import MertonRecipe
from calibrate.tables.verdicts import InputError

RECIPES = {
    recipe.name: recipe
    for recipe in (
        HazardRecipe(),
        MertonRecipe(),
        CreditGradesRecipe(exact=False),
        CreditGradesRecipe(exact=True),
    )
}


def recipe_named(name: object) -> Recipe:
    """The recipe of a model."""
    if not isinstance(name, str) or name not in RECIPES:
        raise InputError(f"there is no model {name!r}; choose from {', '.join(RECIPES)}")
    return RECIPES[name]
