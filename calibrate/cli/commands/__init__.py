"""The commands. A module offers its own as `COMMANDS`, and `jaxcredit_command` lists them."""

from collections.abc import Callable
from importlib import import_module
from pkgutil import iter_modules

BY_NAME: dict[str, Callable[..., None]] = {
    name: command
    for module in iter_modules(__path__)
    for name, command in import_module(f"{__name__}.{module.name}").COMMANDS.items()
}
