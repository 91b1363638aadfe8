"""The commands. A module here offers its own as `COMMANDS`, by name."""

from collections.abc import Callable
from importlib import import_module
from pkgutil import iter_modules

BY_NAME: dict[str, Callable[..., None]] = {
    name: command
    for module in iter_modules(__path__)
    for name, command in import_module(f"{__name__}.{module.name}").COMMANDS.items()
}
