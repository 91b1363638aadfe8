"""The sheets of a workbook as one table."""

import os
from dataclasses import replace

import numpy as np

from calibrate.tables.files.grid import Grid
from calibrate.tables.layouts import Layout
from calibrate.tables.schema import Schema
from calibrate.tables.status import InputError
from calibrate.tables.vendors import read_layout


def read_sheets(grids: list[Grid], schema: Schema) -> tuple[Grid, Layout]:
    """Stack the sheets that hold this kind of table. One that gives no name is named by its title.

    The grid that is returned only says where each row comes from.
    """
    source = os.fspath(schema.options.source)  # type: ignore[arg-type]
    lenient = replace(schema, required=[x for x in schema.required if x not in ("date", "name")])
    held = [grid for grid in grids if all(lenient.score(grid.header))] or grids[:1]
    sheets, layouts = zip(*(read_layout(grid, schema) for grid in held), strict=True)
    for sheet, layout in zip(sheets, layouts, strict=True):
        # Refinitiv's codes have only an abbreviation of the name.
        is_coded = layout.name == "Refinitiv" and len(set(layout.cells["name"])) == 1
        is_unnamed = "name" not in layout.cells or (is_coded and "name" not in schema.options.set)
        if is_unnamed and "name" in schema.required:
            layout.fill("name", sheet.sheet)
            layout.headers["name"] = "name (from the sheet)"

    starts = np.cumsum([0, *(len(sheet.rows) for sheet in sheets)])
    whole = replace(layouts[0], cells={}, units={}, headers={})
    whole.rows = np.concatenate([x.rows + start for x, start in zip(layouts, starts, strict=False)])
    whole.unused = {header: remark for x in layouts for header, remark in x.unused.items()}
    for column in dict.fromkeys(column for layout in layouts for column in layout.cells):
        own = "bp" if column.endswith("_bp") else "decimal"
        stated = (x.units[column] for x in layouts if column in x.cells)
        if len(units := {"" if unit == own else unit for unit in stated}) > 1:
            raise InputError(f"{source}: the sheets differ in the unit of {column}; add --unit")
        cells = [np.broadcast_to(x.cells.get(column, np.array(None)), len(x.rows)) for x in layouts]
        headers = [np.full(len(x.rows), x.headers.get(column, column), object) for x in layouts]
        whole.fill(column, np.concatenate(cells), units.pop())
        whole.headers[column] = np.concatenate(headers)
    for title in sorted({grid.sheet for grid in grids} - {grid.sheet for grid in held}):
        whole.unused[f"sheet {title}"] = f"the sheet {title} has no table of {schema.kind}"
    rows = [f"{line} of sheet {sheet.sheet}" for sheet in sheets for line in sheet.rows]
    form = f"{len(sheets)} sheets of an Excel workbook"
    return replace(sheets[0], source=source, form=form, rows=np.array(rows, object)), whole
