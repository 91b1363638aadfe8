"""Writing results without putting earlier ones at risk."""

import csv
import io
import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd


def as_csv(frame: pd.DataFrame) -> str:
    """CSV text with every digit of each number."""
    # `to_csv` takes twice as long, most of it in turning floats into text.
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(frame.columns)
    writer.writerows(zip(*(_cells(column) for _, column in frame.items()), strict=True))
    return text.getvalue()


def _cells(column: pd.Series) -> list[object]:
    values = column.to_numpy()
    if values.dtype.kind == "M":
        values = values.astype("datetime64[D]").astype(str)
    cells = values.astype(object)
    if values.dtype.kind == "f":
        cells[values == 0] = "0.0"  # most buckets of risk, and far quicker than formatting them
    cells[column.isna().to_numpy()] = ""
    return cells.tolist()


def write_together(texts: Mapping[Path, str]) -> None:
    """Write the files, replacing none of them until all are complete on disk."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.part") for path in texts}
    started = []
    try:
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                raise IsADirectoryError(21, "Is a directory", str(path))
            started.append(drafts[path])
            drafts[path].write_text(text, encoding="utf-8", newline="")
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in started:
            draft.unlink(missing_ok=True)
