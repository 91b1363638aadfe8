"""Adding a set of options to many commands, and the flags' spelling."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Annotated, Any, TypeAlias

import typer

Command: TypeAlias = Callable[..., None]
Panels: TypeAlias = Mapping[str, Mapping[str, tuple[Any, str, str]]]  # type, metavar and help


def flag(keyword: str) -> str:
    """`max_age` as `--max-age`."""
    return "--" + keyword.replace("_", "-")


def with_options(
    command: Command,
    panels: Panels,
    run: Callable[[dict[str, Any], dict[str, Any]], None],
    hidden: Collection[str] = (),
) -> Command:
    """`command` with further options, and without its `hidden` parameters.

    `run` is called in its place, with those of the options that were given and its own arguments.
    """
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                kind | None,
                typer.Option(flag(name), metavar=metavar, help=text, rich_help_panel=panel),
            ],
        )
        for panel, options in panels.items()
        for name, (kind, metavar, text) in options.items()
    ]

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {option.name: arguments.pop(option.name) for option in added}
        run({name: value for name, value in given.items() if value not in (None, [])}, arguments)

    own = [p for p in inspect.signature(command).parameters.values() if p.name not in hidden]
    wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in (*own, *added)}
    return wrapper


def with_more_inputs(command: Command, panels: Panels) -> Command:
    """Add options to a command that takes `inputs`, which those that were given then join."""

    def run(given: dict[str, Any], arguments: dict[str, Any]) -> None:
        command(**arguments | {"inputs": arguments["inputs"] | given})

    return with_options(command, panels, run)
