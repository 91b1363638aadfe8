"""What the user knows of defaults: their frequency by distance, or the defaults themselves."""

from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import read_fraction
from calibrate.tables.reader import Reader, Source
from calibrate.tables.status import InputError
from calibrate.tables.table import Table
from jaxcredit import DefaultFrequencyTable


def read_default_frequencies(
    source: Source, notes: list[str] | None = None
) -> DefaultFrequencyTable:
    """Read the frequency of default by distance, and extend `notes` with the table's.

    Every firm reads the whole table, so any fault refuses it.
    """
    reader = Reader(source, "default_frequencies", ("distance", "frequency"))
    distances = reader.numbers("distance", required=True)
    frequencies = read_fraction(reader, "frequency", required=True)
    reader.refuse_any_failure()
    if notes is not None:
        notes += reader.table.notes
    try:
        return DefaultFrequencyTable.from_table(distances, frequencies)
    except ValueError as error:
        raise InputError(f"{reader.table.source}: {error}") from error


def read_credit_events(source: Source) -> Table:
    """The date on which each name defaulted, and where given its `recovery` and share `price`."""
    reader = Reader(source, "credit_events", ("date", "name"), ("recovery", "price"))
    table = reader.table
    table.columns = {"date": reader.dates("date"), "name": reader.text("name", required=True)}
    terms = {"recovery": read_fraction(reader, "recovery"), "price": reader.numbers("price")}
    reader.reject(terms["price"] < 0, "price", "is negative")
    check_duplicates(table, [table["date"], table["name"]], "date and name", terms)
    table.columns |= terms
    # A default that went unread would flatter every result.
    reader.refuse_any_failure()
    return table
