"""The file of interest rates that is published for the ISDA standard model."""

from xml.etree import ElementTree

import numpy as np

from calibrate.tables.files.grid import Grid
from calibrate.tables.files.limits import check_size
from calibrate.tables.status import InputError

RATES_XML = "the standard model's rates XML"  # the `form` of its grid
_MAX_XML_BYTES = 10**7  # a day's file has about 3,000


def read_rates_xml(source: str, content: bytes) -> Grid:
    """A grid with a row for each `curvepoint`, numbered from one.

    Its columns are `currency`, `date` (the `effectiveasof`), `type` (`deposits`, `swaps` or
    `ois`), `tenor` and `rate` (the `parrate`, a decimal), all as the file's own text.
    """
    check_size(source, len(content), _MAX_XML_BYTES, "bytes of XML")
    if b"<!ENTITY" in content:  # the only way for a small document to become a huge one
        raise InputError(f"{source}: XML that declares entities is not read")
    try:
        root = ElementTree.fromstring(content.lstrip())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{source}: not readable XML ({error})") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]  # without its namespace
    points = [
        [
            *(curve.findtext(tag) for tag in ("currency", "effectiveasof")),
            group.tag,
            *(point.findtext(tag) for tag in ("tenor", "parrate")),
        ]
        for curve in root.iter("interestRateCurve")
        for group in curve
        for point in group.iter("curvepoint")
    ]
    if not points:
        raise InputError(
            f"{source}: the only XML that is read is an interestRateCurve with curvepoints; save "
            "any other table as CSV or .xlsx"
        )
    return Grid(
        source=source,
        form=RATES_XML,
        header=["currency", "date", "type", "tenor", "rate"],
        columns=list(np.array(points, object).T),
        rows=np.arange(1, len(points) + 1),
    )
