"""A fit of a large file, made a part at a time, so that its memory does not grow with the file."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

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
from calibrate.market.market import Market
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

    @property
    def parameters(self) -> Frames:
        """As `Fit.parameters`."""
        return self._frames("curves", "parameters")

    @property
    def quotes(self) -> Frames:
        """As `Fit.quotes`."""
        return self._frames("cds", "quotes")

    def _frames(self, kind: str, result: str) -> Frames:
        table, nothing = getattr(self.market, kind), self.market.bonds

        def frame(rows: slice) -> pd.DataFrame:
            tables = {"curves": nothing, "cds": nothing, kind: table.take(rows)}
            market = replace(self.market, **tables)
            return getattr(Fit(Calibration(self.recipe, self.plan, market)), result)

        ok_rows = sum(int(table.status.ok[rows].sum()) for rows in row_slices(len(table)))
        return Frames(len(table), frame, ok_rows)


@contextmanager
def fit_in_parts(job: FitJob, folder: Path | None) -> Iterator[Fit | ShelvedFit]:
    """The results of `job.run()`, found part by part if its CDS file is large and allows it.

    Args:
        job: What is to be fitted.
        folder: On whose disk the parts wait, by default the system's temporary one.

    Raises:
        InputError: As `calibrate.fit` does, or if that disk cannot take the parts.
    """
    with closing(Shelf(folder)) as results, closing(Shelf(folder)) as work:
        fitted = None
        try:
            fitted = _fit_parts(job, work, results) if _has_names_apart(job) else None
        except NeedsWholeError:
            results.close()
        except OSError as error:
            where = "TMPDIR" if folder is None else f"--out {folder}"
            cause = f"cannot write there ({error.strerror or error})"
            raise InputError(f"{where}: {cause}; earlier results are as they were") from error
        work.close()
        yield fitted or job.run()


def _has_names_apart(job: FitJob) -> bool:
    """Whether no name's results depend on another's, and only CDS and firms need dividing."""
    is_by_name = not job.recipe.compares_names and not job.recipe.uses_history
    return is_by_name and job.tables.keys() - {"firms"} == {"cds"}


def _fit_parts(job: FitJob, work: Shelf, results: Shelf) -> ShelvedFit:
    """Each step takes from one shelf and puts on the other, and the last puts on `results`."""
    blocks = CdsBlocks(job.tables["cds"], work)
    terms = job.assembly_terms({"cds": blocks.curves} | job.beside_cds)
    dealt = DealtQuotes(blocks, terms["selection"], results, are_dates_apart=job.recipe is HAZARD)
    work.close()
    parts = MarketInParts(dealt, job.beside_cds.get("firms"), work, terms)
    results.close()

    curves, quotes = (ShelvedTable(results, x) for x in (parts.curve_count, dealt.size))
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
