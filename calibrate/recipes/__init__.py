"""One recipe for each model: its quotes, free parameters, start and bounds.

A module here offers its models by listing their recipes as `RECIPES`.
"""

from importlib import import_module
from pkgutil import iter_modules

from calibrate.recipes.base import Recipe
from calibrate.tables.status import InputError

BY_NAME: dict[str, Recipe] = {
    recipe.name: recipe
    for module in iter_modules(__path__)
    for recipe in getattr(import_module(f"{__name__}.{module.name}"), "RECIPES", ())
}


def recipe_named(name: object) -> Recipe:
    """The recipe of a model."""
    if not isinstance(name, str) or name not in BY_NAME:
        raise InputError(f"there is no model {name!r}; choose from {', '.join(sorted(BY_NAME))}")
    return BY_NAME[name]
