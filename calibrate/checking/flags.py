"""The flags that read a file whose layout is known. They leave open what the file does not say."""

from collections.abc import Callable
from typing import Any, TypeAlias

from calibrate.tables.layouts import LONG_FORM
from calibrate.tables.reader import MARKET_TABLES
from calibrate.tables.schema import USUAL_VALUE
from calibrate.tables.sources import EVERY_SHEET, Findings

# Reads the first rows as this kind of table, with these further keywords of `TableSource`.
Trial: TypeAlias = Callable[[str, dict[str, Any]], Findings]

# Investing.com's share prices come with a volume too.
_BESIDE_INVESTING_SPREADS = "Open, High, Low, Change %"
_MAX_FAULTS_BY_NAME = 2  # in the first rows; a column of text has one in each


def with_every_sheet(trial: Trial, table: str, found: Findings) -> tuple[dict[str, Any], Findings]:
    """Read all the sheets if `found` says that several may hold the table, and give the keyword."""
    if table in MARKET_TABLES and any(f"={EVERY_SHEET}" in refusal for refusal in found.refusals):
        return {"sheet": EVERY_SHEET}, trial(table, {"sheet": EVERY_SHEET})
    return {}, found


def has_a_column_for_each_name(
    trial: Trial, table: str, keywords: dict[str, Any], found: Findings
) -> bool:
    """Whether dates stand beside several columns of numbers, none with a header that we know."""
    lacking = " or ".join(found.missing).split(" or ")
    if USUAL_VALUE.get(table) not in lacking or "name" not in lacking or found.unused_columns < 2:
        return False
    # These values only let the cells be read.
    trial_keywords = keywords | {"across": "name", "set": {"shares": 1, "debt": 1}}
    if table == "cds":
        trial_keywords |= {"set": {"maturity": "5Y"}, "unit": {"spread": "bp"}}
    wide = trial(table, trial_keywords)
    unreadable = sum("is not a" in message for _, message in wide.faults)
    is_numbers = unreadable <= _MAX_FAULTS_BY_NAME * found.unused_columns
    has_dates = not any(", column date: " in message for _, message in wide.faults[:1])
    return bool(wide.known_columns) and is_numbers and has_dates


def is_from_investing(found: Findings) -> bool:
    """Whether these are the headers of a history of spreads from Investing.com."""
    return found.facts.get("not used", "").endswith(_BESIDE_INVESTING_SPREADS)


def layout_and_flags(trial: Trial, table: str, found: Findings) -> dict[str, str]:
    """The facts `layout` and `flags` of a table that is refused, or none if it is not known."""
    keywords, found = with_every_sheet(trial, table, found)
    flags = [f"--sheet '{table}={EVERY_SHEET}'"] if keywords else []
    if has_a_column_for_each_name(trial, table, keywords, found):
        found = trial(table, keywords | {"across": "name"})
        flags.append(f"--across {table}=name")
    layout, unused = found.facts.get("layout", LONG_FORM), found.facts.get("not used", "")
    if table == "cds" and is_from_investing(found):
        layout = "Investing.com, if Price is a spread in bp"
        flags.append("--column cds.spread_bp=Price")
    elif (table, layout) == ("firms", LONG_FORM) and "High, Low" in unused:
        layout = "a history of prices"
    if layout == LONG_FORM and not flags:
        return {}
    for column in (names.split(" or ")[0] for names in found.missing):
        flags.append(f"--set {table}.{column}={column.upper()}")
    for label, fact in found.facts.items():
        if fact.endswith("no known unit") and any("--unit" in x for x in found.refusals):
            flags.append(f"--unit {table}.{label.split()[1].removesuffix('_bp')}=UNIT")
    if any("--date-order" in refusal for refusal in found.refusals):
        flags.append(f"--date-order {table}=ORDER")
    if not flags:
        return {}
    facts = {"layout": layout, "flags": " ".join(flags)}
    if any(flag.rpartition("=")[2].isupper() for flag in flags):
        facts["to fill in"] = "the words in capitals, which the file does not settle"
    if "--across cds=name" in flags:
        facts["caution"] = "nothing says that these are CDS; for share prices add --table firms"
    if table == "firms" and ", " in found.facts.get("column name", ""):
        facts["caution"] = "--set gives all names one value; give each its own in a long table"
    return facts
