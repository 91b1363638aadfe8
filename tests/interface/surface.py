"""All that a user's program can name: calls, members and flags."""

import dataclasses
import inspect
from functools import cached_property
from types import ModuleType

import typer

import calibrate
import jaxcredit
from calibrate.cli.app import app

OURS = ("jaxcredit", "calibrate")


def public_objects(module):
    """Each exported object and each public member of an exported class, by its full name."""
    for name in module.__all__:
        exported, label = getattr(module, name), f"{module.__name__}.{name}"
        if isinstance(exported, ModuleType):
            yield from public_objects(exported)
            continue
        yield label, exported
        for parent in exported.__mro__ if inspect.isclass(exported) else ():
            if parent.__module__.startswith(OURS):
                for member in filter(lambda member: member[0] != "_", vars(parent)):
                    if _is_code(found := inspect.getattr_static(exported, member)):
                        yield f"{label}.{member}", getattr(found, "__func__", found)


def calls():
    """The parameters of everything public, as `name`, `*name` if keyword-only, and `=default`."""
    found = {"calibrate.MODELS": [f"*{model}=" for model in calibrate.MODELS]}
    for package in (jaxcredit, calibrate):
        for label, public in public_objects(package):
            found.setdefault(label, _parameters(public))
    return found


def flags():
    """Likewise for each command."""
    return {
        f"jaxcredit {name}": [
            option.name + ("" if option.required else "=")
            if option.param_type_name == "argument"
            else f"*{option.opts[0]}" + ("" if option.required else f"={option.default}")
            for option in command.params
        ]
        for name, command in typer.main.get_command(app).commands.items()
    }


def _is_code(member):
    kinds = (property, cached_property, classmethod, staticmethod)
    return isinstance(member, kinds) or (callable(member) and not inspect.isclass(member))


def _parameters(public):
    if not callable(public) or inspect.isabstract(public):
        return []
    if inspect.isclass(public) and not (
        dataclasses.is_dataclass(public) or issubclass(public, tuple)
    ):
        return []  # only the library makes these
    described = []
    for parameter in inspect.signature(public).parameters.values():
        if parameter.name not in ("self", "cls") and parameter.name[0] != "_":
            is_positional = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
            described.append("*" * (not is_positional) + parameter.name + _default(parameter))
    return described


def _default(parameter):
    if parameter.default is parameter.empty:
        return "=" * (parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD))
    is_plain = isinstance(parameter.default, str | int | float | None)
    return f"={parameter.default}" if is_plain else "="
