"""`fit.json`: a fit's own tables, column by column, in plain JSON."""

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol, get_args

import jax
import numpy as np
import pandas as pd

from calibrate.fitting.calibration import Calibration
from calibrate.fitting.parameters import FreeParameter, Plan
from calibrate.fitting.recipe import Recipe
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes import recipe_named
from calibrate.tables.cells import plain_text
from calibrate.tables.grouping import group_rows
from calibrate.tables.output import numbers_as_json
from calibrate.tables.status import InputError, RowStatus
from calibrate.tables.table import Table
from jaxcredit.instruments.bond import RecoveryOf

FORMAT = 1

_PIECE = 65_536  # cells
_QUOTE_TABLES = ("quotes", "bonds", "options")
_TYPE_NAMES = {"O": "text", "M": "date", "f": "number", "i": "index"}
_TYPES: dict[str, Any] = {"text": object, "date": "datetime64[D]", "number": float, "index": int}


class Storable(Protocol):
    """A `Calibration`, or the like of one whose columns give only their type, length and slices."""

    @property
    def recipe(self) -> Recipe:
        """The model."""

    @property
    def plan(self) -> Plan:
        """Its given and free parameters."""

    @property
    def market(self) -> Market:
        """The tables."""


def json_pieces(calibration: Storable) -> Iterator[str]:
    """All that it takes to price again, in pieces that are small however large the fit."""
    plan, market = calibration.plan, calibration.market
    document = {
        "format": FORMAT,
        "checksum": _checksum(calibration),
        "model": calibration.recipe.name,
        "given": plan.given,
        "free": [parameter._asdict() for parameter in plan.free],
        "notes": market.notes,
        "recovery_of": market.recovery_of,
        "holidays": _to_list(market.holidays),
        "rate_curves": {
            name: [_to_list(curve) for curve in np.asarray(curves)]
            for name, curves in market.rate_curves._asdict().items()
        },
    }
    yield json.dumps(document, allow_nan=False).removesuffix("}")
    for kind, table in _tables_of(market).items():
        yield f', "{kind}": '
        yield from _table_pieces(table)
    yield "}"


def read_json(path: Path) -> Calibration:
    """What `json_pieces` gave; anything else is refused with the reason."""
    try:
        document = json.loads(path.read_bytes())
    except IsADirectoryError as error:
        cause = f"this is a folder; name the file, such as {path / 'fit.json'}"
        raise InputError(f"{path}: {cause}") from error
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


def _from_json(document: dict[str, Any]) -> Calibration:
    recipe = recipe_named(document["model"])
    plan = Plan(tuple(document["given"]), tuple(FreeParameter(**p) for p in document["free"]))
    rate_curves = np.array([document["rate_curves"][name] for name in RateCurve._fields], float)
    curves = _table_from_json(document["parameters"])
    tables = {kind: _table_from_json(document[kind]) for kind in _QUOTE_TABLES}
    if document["recovery_of"] not in get_args(RecoveryOf):
        raise ValueError(f"recovery_of is {document['recovery_of']!r}")
    market = Market(
        curves=curves,
        cds=tables["quotes"],
        bonds=tables["bonds"],
        options=tables["options"],
        rate_curves=RateCurve(*rate_curves),
        holidays=np.array(document["holidays"], "datetime64[D]"),
        recovery_of=document["recovery_of"],
        notes=list(document["notes"]),
        rate_quotes=_table_from_json(document["rates"]) if "rates" in document else None,
    )
    calibration = Calibration(recipe, plan, market)
    checksum = _checksum(calibration)
    pointers = [(table["day"], len(curves)) for table in tables.values()]
    for index, size in [(curves["rate_curve"], rate_curves.shape[1]), *pointers]:
        if ((index < 0) | (index >= size)).any():
            raise ValueError("a row points to one that does not exist")
    live = np.flatnonzero(curves.status.ok)
    needed = [*calibration.params(live).values(), *market.rates_of(live)] if live.size else []
    if live.size and len(market.cds):
        needed += jax.tree.leaves(market.quotes_of(live))
    if np.isnat(curves["date"][live]).any() or not all(np.isfinite(part).all() for part in needed):
        raise ValueError("a row that is marked ok lacks a value")
    if document.get("checksum", checksum) != checksum:
        raise ValueError(
            "its values do not match its checksum; after a change on purpose, remove it"
        )
    for table in _tables_of(market).values():
        _spell_as_read(table)
    return Calibration(recipe, plan, market)


def _spell_as_read(table: Table) -> None:
    """An older fit may spell a name in a way that no table of trades is read as any more."""
    for column, cells in table.keys.items():
        if not "".join(cells).isascii():
            codes, distinct = pd.factorize(cells)
            table.columns[column] = np.array(list(map(plain_text, distinct)), object)[codes]


def _tables_of(market: Market) -> dict[str, Table]:
    quoted = {"quotes": market.cds, "bonds": market.bonds, "options": market.options}
    rates = {} if market.rate_quotes is None else {"rates": market.rate_quotes}
    return {"parameters": market.curves} | quoted | rates


def _columns_of(table: Table) -> dict[str, np.ndarray]:
    return {"status": table.status.code, "message": table.status.message} | table.columns


def _checksum(calibration: Storable) -> int:
    """Of the values and not of their text, which any JSON tool may lay out anew."""
    recipe, plan, market = calibration.recipe, calibration.plan, calibration.market
    arrays = {
        "terms": np.array([recipe.name, market.recovery_of, *plan.names], object),
        "bounds": np.array([parameter[1:] for parameter in plan.free], float).ravel(),
        "holidays": market.holidays,
        **{name: np.ravel(x) for name, x in market.rate_curves._asdict().items()},
    }
    for kind, table in _tables_of(market).items():
        arrays |= {f"{kind}.{name}": values for name, values in _columns_of(table).items()}
    checksum = 0
    for name, values in sorted(arrays.items()):
        checksum = zlib.crc32(name.encode(), checksum)
        for start in range(0, len(values), _PIECE):
            checksum = zlib.crc32(_as_bytes(values[start : start + _PIECE]), checksum)
    return checksum


def _as_bytes(values: np.ndarray) -> bytes:
    """The same for an array and for what its JSON gives back, on any machine."""
    if values.dtype.kind == "O":
        return "\0".join(map(str, values.tolist())).encode(errors="backslashreplace")
    if values.dtype.kind == "M":
        values = values.astype("datetime64[D]").view(np.int64)
    return np.where(np.isfinite(values), values + 0.0, np.inf).astype("<f8").tobytes()


def _table_pieces(table: Table) -> Iterator[str]:
    for position, (name, values) in enumerate(_columns_of(table).items()):
        yield ", " if position else "{"
        yield f'{json.dumps(name)}: {{"type": "{_TYPE_NAMES[values.dtype.kind]}", "values": ['
        for start in range(0, len(values), _PIECE):
            cells = _json_cells(values[start : start + _PIECE])
            yield f",{cells}" if start else cells
        yield "]}"
    yield "}"


def _json_cells(values: np.ndarray) -> str:
    if values.dtype.kind in "fi":
        return numbers_as_json(values).decode()
    codes, first = group_rows(values)
    texts = np.array([*map(json.dumps, _to_list(values[first]))], object)
    return ",".join(texts.take(codes).tolist())


def _table_from_json(stored: dict[str, Any]) -> Table:
    columns = {name: np.array(c["values"], _TYPES[c["type"]]) for name, c in stored.items()}
    status, message = columns.pop("status"), columns.pop("message")
    if {values.shape for values in (message, *columns.values())} != {(len(status),)}:
        raise ValueError("the columns of a table differ in length")
    table = Table(columns, RowStatus(status == "ok", status, message))
    if not all(isinstance(cell, str) for column in table.keys.values() for cell in column):
        raise ValueError("a name is not text")
    return table


def _to_list(values: np.ndarray) -> list[Any]:
    if values.dtype.kind == "M":
        codes, distinct = pd.factorize(values)
        return np.append(distinct.astype("datetime64[D]").astype(str), [None])[codes].tolist()
    if values.dtype.kind == "f":
        cells = values.astype(object)
        cells[~np.isfinite(values)] = None
        return cells.tolist()
    return values.tolist()
