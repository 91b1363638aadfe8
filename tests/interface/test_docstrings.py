"""`help()` explains every argument and every field of everything public."""

import dataclasses
import inspect
import re

import calibrate
import jaxcredit
from tests.interface import surface

PUBLIC = dict([*surface.public_objects(jaxcredit), *surface.public_objects(calibrate)])

# An entry of an Args or Attributes block: "name: ...", "**terms: ..." or "start, end: ...".
ENTRY = re.compile(r"^ +((?:\*{0,2}\w+, )*\*{0,2}\w+): \S", re.MULTILINE)


def inputs_of(public):
    """The fields of a class, or the arguments of a function."""
    if not inspect.isclass(public):
        names = inspect.signature(public).parameters if callable(public) else ()
    elif dataclasses.is_dataclass(public):
        names = [field.name for field in dataclasses.fields(public)]
    else:
        names = getattr(public, "_fields", ())
    return [name for name in names if name not in ("self", "cls") and name[0] != "_"]


def docstrings_of(label):
    """An object's own docstring, and those of the classes or methods that it inherits from."""
    public, (parent, _, member) = PUBLIC[label], label.rpartition(".")
    if inspect.isclass(public):
        versions = public.__mro__
    elif parent in PUBLIC:
        versions = [vars(base)[member] for base in PUBLIC[parent].__mro__ if member in vars(base)]
    else:
        versions = [public]
    return [inspect.cleandoc(version.__doc__ or "") for version in versions]


def undescribed(label):
    entries = ENTRY.findall("\n".join(docstrings_of(label)))
    described = set(re.findall(r"\w+", " ".join(entries)))
    return [name for name in inputs_of(PUBLIC[label]) if name not in described]


def test_every_argument_and_field_has_an_entry_in_its_docstring():
    assert {label: names for label in PUBLIC if (names := undescribed(label))} == {}
