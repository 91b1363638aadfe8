"""Cells run in this process, which spares a kernel's start and shares compiled code."""

import ast
import json
import warnings
from pathlib import Path
from symtable import symtable
from types import SimpleNamespace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np

from calibrate.recipes import BY_NAME

FOLDER = Path(__file__).parents[2] / "notebooks"
NOTEBOOKS = {path.stem[3:]: path for path in sorted(FOLDER.glob("*.ipynb"))}


def cells_of(name, kind):
    cells = json.loads(NOTEBOOKS[name].read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == kind]


def is_for_own_files(cell):
    return "parameters" in cell["metadata"].get("tags", ())


def run(name, **own_files):
    """The notebook's variables at its end, with `own_files` set in the cell that a user changes.

    Any warning fails it, and so does a gap in a plotted line unless the files are the user's.
    With the user's files, a cell that has nothing to do with them is left out: it would only repeat
    what it does without them.
    """
    cells = cells_of(name, "code")
    trees = [ast.parse("".join(cell["source"])) for cell in cells]
    chosen = _concerned(trees) if own_files else range(len(cells))
    matplotlib.use("agg")
    known, variables = set(BY_NAME), {"__name__": "__main__"}
    try:
        with matplotlib.rc_context(fname=FOLDER / "matplotlibrc"), warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            for number in chosen:
                _execute(trees[number], f"{name}, cell {number + 1}", variables)
                _draw_figures(allow_gaps=bool(own_files) or name == "arbitrage")
                if is_for_own_files(cells[number]):
                    assert own_files.keys() <= variables.keys()
                    variables |= own_files
    finally:
        plt.close("all")
        for registered in BY_NAME.keys() - known:
            del BY_NAME[registered]
    return SimpleNamespace(**variables)


def _concerned(trees):
    """The positions of the first cell, of those that it affects, and of those that they need."""
    setters, sources, affected = {}, [], {0}
    for number, tree in enumerate(trees):
        sources.append(set())
        for statement in tree.body:
            table = symtable(ast.unparse(statement), "cell", "exec")
            sources[-1] |= {setters[name] for name in _reads(table) if name in setters}
            setters |= {x.get_name(): number for x in table.get_symbols() if x.is_local()}
        if sources[-1] & affected:
            affected.add(number)
    for number in reversed(range(len(trees))):
        if number in affected:
            affected |= sources[number]
    return sorted(affected)


def _reads(table):
    own = {x.get_name() for x in table.get_symbols() if x.is_referenced() and x.is_global()}
    return own.union(*map(_reads, table.get_children()))


def _execute(tree, label, variables):
    """As Jupyter does: the value of a last expression is shown."""
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, label, "exec"), variables)
    if last:
        value = eval(compile(ast.Expression(last.value), label, "eval"), variables)
        for method in ("_repr_html_", "_repr_png_", "__repr__"):
            if hasattr(value, method) and getattr(value, method)():
                break


def _draw_figures(allow_gaps):
    for figure in map(plt.figure, plt.get_fignums()):
        figure.draw_without_rendering()
        for line in (line for axes in figure.axes for line in axes.lines):
            assert allow_gaps or np.isfinite(line.get_xydata()).all(), line.axes.get_title("left")
    plt.close("all")
