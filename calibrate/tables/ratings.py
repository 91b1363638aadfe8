"""Agency ratings, as places on one scale."""

import re

_LETTERS = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C D".split()  # noqa: SIM905
_MOODYS = "AAA AA1 AA2 AA3 A1 A2 A3 BAA1 BAA2 BAA3 BA1 BA2 BA3 B1 B2 B3 CAA1 CAA2 CAA3 CA".split()  # noqa: SIM905
_ON_WATCH = re.compile(r"\s*/?\*.*")  # as in BBB *-

DEFAULTED = ("D", "SD", "RD", "DEF", "DEFAULT")
WITHDRAWN = ("NR", "WR", "WD", "WITHDRAWN")

_SAME = dict(zip(_MOODYS, _LETTERS, strict=False)) | {"BAA": "BBB", "BA": "BB", "CAA": "CCC"}
_SAME |= dict.fromkeys(DEFAULTED, "D") | dict.fromkeys((*WITHDRAWN, "N/A", "NA", "UNRATED"), "")


def grade_and_notch(rating: str) -> tuple[str, float]:
    """The letter grade, such as BBB for Baa1, and the notch from 1 for AAA to 22 for default.

    A rating that was withdrawn is blank. One of another scale is its own grade, with no notch.
    """
    symbol = _ON_WATCH.sub("", rating).upper().replace("\u2212", "-").replace("\u2013", "-")
    symbol = _SAME.get(symbol, symbol)
    if symbol in _LETTERS:
        return symbol.rstrip("+-"), _LETTERS.index(symbol) + 1.0
    return symbol and rating, float("nan")
