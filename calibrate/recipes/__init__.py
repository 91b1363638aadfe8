"""One recipe for each model: its parameters, its quotes, and how it is built from them.

A module here or in a subpackage offers its models by listing their recipes as `RECIPES`.
"""

from importlib import import_module
from pkgutil import walk_packages

from calibrate.fitting.recipe import Recipe
from calibrate.tables.status import InputError

BY_NAME: dict[str, Recipe] = {
    recipe.name: recipe
    for module in walk_packages(__path__, f"{__name__}.")
    for recipe in getattr(import_module(module.name), "RECIPES", ())
}
LIBRARY_MODELS = tuple(sorted(BY_NAME))
"""The names of the library's models, as `fit` takes them. Those of `register` are not listed."""


def recipe_named(name: object) -> Recipe:
    """The recipe of a model."""
    if not isinstance(name, str) or name not in BY_NAME:
        raise InputError(f"there is no model {name!r}; choose from {', '.join(sorted(BY_NAME))}")
    return BY_NAME[name]
