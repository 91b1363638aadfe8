"""The examples in docstrings run by themselves, and print what they show.

Their figures were computed apart from the library: those of CDS and coupon bonds by QuantLib's
engines, and the others from closed forms in SciPy.
"""

import ast
import doctest
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def examples():
    """They are found in the source, since doctest's own finder misses some compiled functions."""
    for path in sorted([*ROOT.glob("jaxcredit/**/*.py"), *ROOT.glob("calibrate/**/*.py")]):
        if ">>>" not in (source := path.read_text("utf-8")):
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                text, name = ast.get_docstring(node) or "", getattr(node, "name", "module")
                if ">>>" in text:
                    place = str(path), node.body[0].lineno - 1
                    yield doctest.DocTestParser().get_doctest(text, {}, name, *place)


EXAMPLES = list(examples())


def test_the_examples_are_found():
    assert len(EXAMPLES) >= 20


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda x: f"{Path(x.filename).stem}.{x.name}")
def test_it_prints_what_it_shows(example):
    report = []
    failed, _ = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not failed, "".join(report)
