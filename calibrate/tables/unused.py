"""The columns of a table that nothing reads, and the notes that name them."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from calibrate.tables.headers import squeezed

_MAX_NAMED, _MAX_HEADER = 20, 60  # headers in a note, and characters of each


class UnusedColumns(NamedTuple):
    """What is left of a table.

    Attributes:
        source: The table, for the notes.
        headers: Those that one note lists.
        remarks: By header, those that have a note of their own.
        without_unit: Of these, the ones that a value would need if they had a unit.
    """

    source: str = ""
    headers: Sequence[str] = ()
    remarks: Mapping[str, str] = {}
    without_unit: Collection[str] = ()

    @property
    def listing(self) -> str:
        """The note that lists the `headers`, or a blank if there are none."""
        listed = ", ".join(header[:_MAX_HEADER] for header in self.headers[:_MAX_NAMED])
        if len(self.headers) > _MAX_NAMED:
            listed += f" and {len(self.headers) - _MAX_NAMED:,} more"
        return listed and f"{self.source}: these columns are not used: {listed}"

    @property
    def notes(self) -> list[str]:
        """The remarks, and then the listing."""
        own = [f"{self.source}: {remark}" for remark in self.remarks.values()]
        return [*own, self.listing] if self.headers else own

    def without(self, columns: Collection[str]) -> "UnusedColumns":
        """What is left once these columns, however they are spelt, have found a use."""
        used = set(map(squeezed, columns))
        return self._replace(
            headers=[header for header in self.headers if squeezed(header) not in used],
            remarks={
                header: remark
                for header, remark in self.remarks.items()
                if squeezed(header) not in used or header in self.without_unit
            },
        )
