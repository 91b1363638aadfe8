"""`fit.json`: a fit's own tables, column by column, in plain JSON."""

import json
import math
from pathlib import Path
from typing import Any, get_args

import jax
import numpy as np

from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes import recipe_named
from calibrate.recipes.base import FreeParameter, Plan, Recipe
from calibrate.tables.table import Table
from calibrate.tables.verdicts import InputError, Verdicts
from jaxcredit.instruments.bond import RecoveryOf

FORMAT = 1

_QUOTE_TABLES = ("quotes", "bonds", "options")
_TYPE_NAMES = {"O": "text", "M": "date", "f": "number", "i": "index"}
_TYPES: dict[str, Any] = {"text": object, "date": "datetime64[D]", "number": float, "index": int}


def to_json(recipe: Recipe, plan: Plan, market: Market) -> str:
    """All that it takes to price again."""
    document = {
        "format": FORMAT,
        "model": recipe.name,
        "given": plan.given,
        "free": [parameter._asdict() for parameter in plan.free],
        "notes": market.notes,
        "recovery_of": market.recovery_of,
        "holidays": _to_list(market.holidays),
        "rate_curves": {
            name: [_to_list(curve) for curve in np.asarray(curves)]
            for name, curves in market.rate_curves._asdict().items()
        },
        "parameters": _table_to_json(market.days),
        **{kind: _table_to_json(getattr(market, kind)) for kind in _QUOTE_TABLES},
    }
    return json.dumps(document, allow_nan=False)


def read_json(path: Path) -> tuple[Recipe, Plan, Market]:
    """What `to_json` wrote; anything else is refused with the reason."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error})") from error
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: not a saved fit, as it has no format number")
    if version > FORMAT:
        raise InputError(f"{path}: format {version} is newer than {FORMAT}; upgrade jaxcredit")
    try:
        return _from_json(document)
    except KeyError as error:
        raise InputError(f"{path}: the fit is damaged: it lacks {error}") from error
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise InputError(f"{path}: the fit is damaged: {error}") from error


def _from_json(document: dict[str, Any]) -> tuple[Recipe, Plan, Market]:
    recipe = recipe_named(document["model"])
    plan = Plan(tuple(document["given"]), tuple(FreeParameter(**p) for p in document["free"]))
    curves = np.array([document["rate_curves"][name] for name in RateCurve._fields], float)
    days = _table_from_json(document["parameters"])
    tables = {kind: _table_from_json(document[kind]) for kind in _QUOTE_TABLES}
    if document["recovery_of"] not in get_args(RecoveryOf):
        raise ValueError(f"recovery_of is {document['recovery_of']!r}")
    market = Market(
        days=days,
        quotes=tables["quotes"],
        bonds=tables["bonds"],
        options=tables["options"],
        rate_curves=RateCurve(*curves),
        holidays=np.array(document["holidays"], "datetime64[D]"),
        recovery_of=document["recovery_of"],
        notes=list(document["notes"]),
    )
    pointers = [(table["day"], len(days)) for table in tables.values()]
    for index, size in [(days["rate_curve"], curves.shape[1]), *pointers]:
        if ((index < 0) | (index >= size)).any():
            raise ValueError("a row points to one that does not exist")
    live = np.flatnonzero(days.verdicts.ok)
    needed = (
        [*recipe.values(market, plan, live).values(), *market.rates_of(live)] if live.size else []
    )
    if live.size and len(market.quotes):
        needed += jax.tree.leaves(market.quotes_of(live))
    if np.isnat(days["date"][live]).any() or not all(np.isfinite(part).all() for part in needed):
        raise ValueError("a row that is marked ok lacks a value")
    return recipe, plan, market


def _table_to_json(table: Table) -> dict[str, Any]:
    columns = {"status": table.verdicts.status, "message": table.verdicts.message} | table.columns
    return {
        name: {"type": _TYPE_NAMES[values.dtype.kind], "values": _to_list(values)}
        for name, values in columns.items()
    }


def _table_from_json(stored: dict[str, Any]) -> Table:
    columns = {name: np.array(c["values"], _TYPES[c["type"]]) for name, c in stored.items()}
    status, message = columns.pop("status"), columns.pop("message")
    if {values.shape for values in (message, *columns.values())} != {(len(status),)}:
        raise ValueError("the columns of a table differ in length")
    table = Table(columns, Verdicts(status == "ok", status, message))
    if not all(isinstance(cell, str) for column in table.keys.values() for cell in column):
        raise ValueError("a name is not text")
    return table


def _to_list(values: np.ndarray) -> list[Any]:
    if values.dtype.kind == "M":
        return [None if text == "NaT" else text for text in values.astype(str).tolist()]
    if values.dtype.kind == "f":
        return [number if math.isfinite(number) else None for number in values.tolist()]
    return values.tolist()
