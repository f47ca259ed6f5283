"""The rows at the end of a table that are not samples: totals, statistics, notes and settings."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from pandas import DataFrame

from rmu.files.errors import RefusalError, option
from rmu.files.options import Options
from rmu.files.tables.cells import Kind
from rmu.files.tables.layout import Row
from rmu.files.tables.vocabulary import names_statistic, names_summary, names_total

_MOST_STATISTICS = 6  # Rows such as a mean, a deviation and a count, that end a table together.


def count_notes(upwards: Iterable[Row], columns: Sequence[int]) -> int:
    """Count the notes among a table's last rows, given the columns that hold its numbers.

    They lie below the last row that is mostly numbers, from a blank line, a sentence or a word in
    place of the axis on.
    """
    notes = 0
    for count, row in enumerate(upwards, start=1):
        numbers, text = row.count(columns, Kind.NUMBER), " ".join(row.words.values())
        if 2 * numbers > len(columns) and not row.count(columns, Kind.TEXT):
            return notes
        # A lone name may be a sample whose numbers were cut off; a sentence is not.
        is_sentence = len(text.split()) >= 3 or text.startswith(("#", "*", "[")) or ": " in text
        is_setting = 0 in columns and 0 in row.words and 2 * numbers < len(columns)
        if text and (row.follows_gap or is_setting or (is_sentence and not numbers)):
            notes = count
    return 0


def count_footer(
    frame: DataFrame, values: np.ndarray, rows: np.ndarray, columns: list[int], options: Options
) -> int:
    """Count the last of ``rows``, which are positions in both arguments, that are not samples."""
    end = len(rows) - count_notes(_upwards(frame, rows), columns)
    while end > 1 and _ends_with_summary(frame, rows[:end], options):
        end -= 1
    if end == len(rows) and options.label_columns != [] and _ends_with_sum(values, rows):
        last = frame.index[rows[-1]]
        raise RefusalError(
            f"row {last} is the sum of the rows above; pass {options.without([last], last)} if it "
            f"is a total" + f", or {option('labels', 'none')} to fit it" * (options.labels is None)
        )
    return len(rows) - end


def _upwards(frame: DataFrame, rows: np.ndarray) -> Iterator[Row]:
    steps = np.diff(rows, prepend=rows[0])
    spacing = steps[1:].min(initial=len(frame))  # Some programs leave every other line blank.
    for row, step in zip(rows[::-1], steps[::-1], strict=True):
        line = frame.iloc[row : row + 1].to_numpy(object)[0]
        cells = np.where(line == line, line, "").tolist()
        yield Row(frame.index[row], cells, follows_gap=step > spacing)


def _ends_with_summary(frame: DataFrame, rows: np.ndarray, options: Options) -> bool:
    upwards = _upwards(frame, rows[-_MOST_STATISTICS:])
    words = next(upwards).words
    if any(map(names_statistic, words.values())):
        return any(names_summary(word) for row in upwards for word in row.words.values())
    for column, word in words.items():
        if names_summary(word):
            repeats = frame.index[frame[column] == word]
            if len(repeats) > 1 and names_total(word):
                raise RefusalError(
                    f"rows {repeats[0]} and {repeats[1]} are both named {word!r}; rename them, or "
                    f"pass {options.without(repeats, frame.index[rows[-1]])} if they are subtotals"
                )
            # A word such as "average" that comes up again is a class of samples.
            return len(repeats) == 1
    return False


def _ends_with_sum(values: np.ndarray, rows: np.ndarray) -> bool:
    # The first column may count the rows, and a total is rounded apart from its terms.
    columns = values.T[1:] if values.shape[1] > 2 else values.T
    if not all(np.isclose(line[rows[-1]], line[rows[:-1]].sum(), 1e-2, 0) for line in columns):
        return False
    # In a table of low rank, one sample may well be the sum of two or three others.
    return bool(values[rows[-1]].any() and np.count_nonzero(values[rows[:-1]].any(axis=1)) > 3)
