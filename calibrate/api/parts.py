"""A fit of a large file, made a part at a time, so that its memory does not grow with the file."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.api.fitting import FitJob
from calibrate.api.result import Fit
from calibrate.fitting.bootstrap import HAZARD
from calibrate.fitting.calibration import Calibration
from calibrate.fitting.driver import calibrate
from calibrate.fitting.parameters import Plan
from calibrate.fitting.recipe import Recipe
from calibrate.market.dealing import DealtQuotes
from calibrate.market.market import Market, no_rows
from calibrate.market.parts import MarketInParts
from calibrate.runtime.runs import current_run
from calibrate.runtime.tuning import job_of_size
from calibrate.tables.cds_blocks import CdsBlocks
from calibrate.tables.census import NeedsWholeError
from calibrate.tables.output import Frames, row_slices
from calibrate.tables.shelves import Shelf, ShelvedTable
from calibrate.tables.status import InputError
from calibrate.tables.table import Table


@dataclass(frozen=True)
class ShelvedFit:
    """As a `Calibration`, but its curves and CDS quotes are on a shelf. It can only be written."""

    recipe: Recipe
    plan: Plan
    market: Market

    @property
    def model_name(self) -> str:
        """As `Fit.model_name`."""
        return self.recipe.name

    @property
    def notes(self) -> tuple[str, ...]:
        """As `Fit.notes`."""
        return tuple(self.market.notes)

    @cached_property
    def parameters(self) -> Frames:
        """As `Fit.parameters`."""
        curves = self.market.curves
        return _frames(curves, lambda rows: self._fit_of(curves.take(rows), no_rows()).parameters)

    @cached_property
    def quotes(self) -> Frames:
        """As `Fit.quotes`."""
        cds = self.market.cds
        return _frames(cds, lambda rows: self._fit_of(no_rows(), cds.take(rows)).quotes)

    def _fit_of(self, curves: Table, cds: Table) -> Fit:
        market = replace(self.market, curves=curves, cds=cds)
        return Fit(Calibration(self.recipe, self.plan, market))


def _frames(table: Table, frame: Callable[[Any], pd.DataFrame]) -> Frames:
    ok_rows = sum(int(table.status.ok[rows].sum()) for rows in row_slices(len(table)))
    return Frames(len(table), frame, ok_rows)


@contextmanager
def fit_in_parts(job: FitJob, folder: Path | None) -> Iterator[Fit | ShelvedFit]:
    """The results of `job.run()`, found part by part if its CDS file is large and allows it.

    Args:
        job: What is to be fitted.
        folder: Where the parts wait, by default the system's temporary one.

    Raises:
        InputError: As `calibrate.fit` does, or if that folder cannot take the parts.
    """
    with closing(Shelf(folder)) as results:
        try:
            with closing(Shelf(folder)) as assembled:
                fitted = _fit_parts(job, _assemble_parts(job, folder, assembled), results)
        except NeedsWholeError:
            fitted = None  # the error holds on to the parts, so the whole is fitted after it
            results.close()
        except OSError as error:
            where = "TMPDIR" if folder is None else f"--out {folder}"
            cause = f"cannot write there ({error.strerror or error})"
            raise InputError(f"{where}: {cause}; earlier results are as they were") from error
        yield fitted or job.run()


def _assemble_parts(job: FitJob, folder: Path | None, shelf: Shelf) -> MarketInParts:
    """Read the quotes, deal them out, and leave the market of each part on `shelf`."""
    if job.recipe.compares_names or job.recipe.uses_history:
        raise NeedsWholeError("one name's results depend on another's, or on its history")
    if job.tables.keys() - {"firms"} != {"cds"}:
        raise NeedsWholeError("only CDS and firms can be divided")
    with closing(Shelf(folder)) as as_dealt:
        with closing(Shelf(folder)) as as_read:
            blocks = CdsBlocks(job.tables["cds"], as_read)
            terms = job.assembly_terms({"cds": blocks.curves} | job.beside_cds)
            is_hazard = job.recipe is HAZARD
            dealt = DealtQuotes(blocks, terms["selection"], as_dealt, are_dates_apart=is_hazard)
        return MarketInParts(dealt, job.beside_cds.get("firms"), shelf, terms)


def _fit_parts(job: FitJob, parts: MarketInParts, results: Shelf) -> ShelvedFit:
    curves = ShelvedTable(results, parts.curve_count)
    quotes = ShelvedTable(results, parts.quote_count)
    outcomes = set()
    with current_run().stage("all curves", parts.curve_count) as advance:
        for part in parts:
            part.market.notes.extend(job.notes)
            with job_of_size(parts.curve_count):
                fitted = calibrate(job.recipe, part.market, job.choices)
            cds = fitted.market.cds
            _add(curves, fitted.market.curves, part.curves)
            columns = cds.columns | {"day": part.curves[cds["day"]]}
            _add(quotes, replace(cds, columns=columns), part.quotes)
            outcomes.add((fitted.plan, *fitted.market.notes))
            if len(outcomes) > 1:
                raise NeedsWholeError("its parts are fitted in different ways")
            advance(int((part.curves >= 0).sum()))
    market = replace(fitted.market, curves=curves.whole(), cds=quotes.whole())
    return ShelvedFit(job.recipe, fitted.plan, market)


def _add(whole: ShelvedTable, table: Table, positions: np.ndarray) -> None:
    own = np.flatnonzero(positions >= 0)
    whole.add(table if len(own) == len(table) else table.take(own), positions[own])
