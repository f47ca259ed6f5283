"""The top of a table: its first rows as cells, and the names of its columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rmu.files.errors import listing, option
from rmu.files.tables.axis import wavelengths_in
from rmu.files.tables.cells import Cell, Kind, NumberFormat, kinds_of
from rmu.files.tables.vocabulary import units_in

_HEAD_CHARACTERS = 30_000
_FEWEST_HEAD_ROWS = 12
_MOST_HEAD_ROWS = 500


class Row:
    """A row's cells, and its number as a spreadsheet shows it."""

    def __init__(self, number: int, cells: Sequence[Cell]) -> None:
        self.number, self.cells = number, cells
        kinds = kinds_of(cells)
        self.kinds = dict(enumerate(kinds))
        if Kind.EMPTY in kinds:
            self.kinds = {key: kind for key, kind in self.kinds.items() if kind is not Kind.EMPTY}
        self.numbers = kinds.count(Kind.NUMBER)
        self._values: dict[NumberFormat, np.ndarray] = {}

    def __getitem__(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def count(self, columns: Sequence[int], *kinds: Kind) -> int:
        """Count the cells of some kinds among some columns."""
        return sum(map(list(map(self.kinds.get, columns)).count, kinds))

    def values(self, columns: np.ndarray, spelling: NumberFormat) -> np.ndarray:
        """Return some cells as numbers, with NaN for those that are none."""
        if spelling not in self._values:
            self._values[spelling] = np.append(spelling.parse_all(self.cells), np.nan)
        return self._values[spelling].take(columns, mode="clip")


@dataclass(frozen=True)
class Layout:
    """The top of a table.

    Attributes:
        names: The name of each column, "" where it has none; None without a header.
        rows: The first rows of data.
        number_format: How the numbers are spelled.
        notes: The decisions taken.
        units: What a second row of the header says of each column.
        band_rows: The rows of the header that describe the bands, under "fwhm" and "bbl".
    """

    names: list[str] | None
    rows: list[Row]
    number_format: NumberFormat
    notes: list[str]
    units: dict[int, str] = field(default_factory=dict)
    band_rows: dict[str, Row] = field(default_factory=dict)

    @cached_property
    def width(self) -> int:
        """The number of columns, empty ones included."""
        return max(len(self.names or ()), *(len(row.cells) for row in self.rows))

    def name(self, column: int) -> str:
        """Return a column's name in the header, or ""."""
        return self.names[column] if self.names and column < len(self.names) else ""

    def spell(self, *columns: int) -> str:
        """Refer to columns in a message."""
        names = ((column + 1, self.name(column)) for column in columns)
        return listing([f"column {key}" + (f" ({name!r})" if name else "") for key, name in names])

    def labels_option(self, columns: Iterable[int]) -> str:
        """Spell the option that sets some columns aside."""
        numbers = {column: str(column + 1) for column in sorted(set(columns))}
        for column in numbers:
            # A heading wins over a number, so under the headings 0, 1, 2 the second column is 02.
            while numbers[column] in (self.names or ()) and numbers[column] != self.name(column):
                numbers[column] = f"0{numbers[column]}"
        return option("labels", ",".join(numbers.values()) or "none")

    def holds_numbers(self, column: int) -> bool:
        """Whether a column has a number in the last of the first rows."""
        return self.rows[-1].kinds.get(column) is Kind.NUMBER

    def units_of(self, column: int) -> str | None:
        """Return the units that the header gives a column, in its name or below it."""
        below = self.units.get(column, "")
        # Over a column of text, that cell heads its row, as "type" does.
        units = below if self.holds_numbers(column) else units_in(below)
        return units_in(self.name(column)) or units or None

    def has_wavelengths(self, columns: Sequence[int]) -> bool:
        """Whether some columns are all named by numbers that do more than count them."""
        names = [self.name(column) for column in columns]
        return wavelengths_in(names, self.number_format)[0] is not None


def take_head(records: Iterable[Sequence[Cell]]) -> list[Row]:
    """Return enough of the first rows that are not blank to show a table's layout."""
    head: list[Row] = []
    characters = 0
    for number, record in enumerate(records, start=1):
        if (row := Row(number, record)).kinds:
            head.append(row)
            characters += len(record) + sum(map(len, map(str, record)))
        if len(head) >= (_MOST_HEAD_ROWS if characters < _HEAD_CHARACTERS else _FEWEST_HEAD_ROWS):
            break
    return head


def numbers_in(rows: Sequence[Row], columns: Sequence[int], spelling: NumberFormat) -> np.ndarray:
    """Return some cells as a matrix, with NaN for those that are not numbers."""
    positions = np.array(columns, int)
    values = [row.values(positions, spelling) for row in rows]
    return np.array(values).reshape(len(rows), len(columns))
