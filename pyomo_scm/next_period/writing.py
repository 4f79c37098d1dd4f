"""Writes the next period's file: the user's own tables where they can say it all, and otherwise the rolled chain."""

import os
import tempfile
import warnings
from pathlib import Path

from pyomo_scm.archive.atomic import FilePath
from pyomo_scm.errors import FormatError, InfeasibleError, OptionError, ScmError, ScmWarning
from pyomo_scm.formats.instance import write_instance
from pyomo_scm.formats.tables import read_tables, write_tables
from pyomo_scm.formats.tables.actuals import Record
from pyomo_scm.formats.tables.editing import Copy, Original, edited_copy
from pyomo_scm.formats.tables.moving_on import News, can_move_on, moved_on
from pyomo_scm.next_period.closing import Closing
from pyomo_scm.next_period.comparing import first_difference

_SPELT_OUT = "Your own rows cannot say all that is carried over"


def check_is_new(path: FilePath) -> None:
    if os.path.lexists(path):
        raise FormatError(f"{path} already exists, and nothing is overwritten. Give another name.")


def write_next(closing: Closing, record: Record, original: Original | None, path: FilePath, keep_horizon: bool) -> None:
    check_is_new(path)
    suffix, notes = Path(path).suffix.lower(), []
    is_tables = original is not None and suffix != ".toml"
    moved: Copy | str = "they have formulas, helpers or a process with a memory"
    if original is not None and is_tables and can_move_on(original.reading):
        moved = _moved(closing, record, original, suffix, closing.rolled.periods + keep_horizon)
    if isinstance(moved, Copy):
        moved.write(path)
        notes += moved.notes
    elif keep_horizon:
        cause = f"{_SPELT_OUT}: {moved}." if is_tables else "An instance file holds only the periods that are left."
        raise OptionError(f"The horizon can be kept only in your own tables. {cause}")
    else:
        (write_instance if suffix == ".toml" else write_tables)(closing.rolled, path)
        notes += [f"{_SPELT_OUT}, so {path} spells the chain out, with its helpers: {moved}."] if is_tables else []
    try:
        if closing.rolled.frozen_windows:
            closing.rolled.validate()
    except InfeasibleError as error:
        notes.append(f"{path} cannot be solved as it is. {error}")
    for note in notes:
        warnings.warn(note, ScmWarning, stacklevel=2)


def _moved(closing: Closing, record: Record, original: Original, suffix: str, horizon: int) -> Copy | str:
    """The edited copy, if it reads back as the rolled chain; or else why it does not."""
    news = News(closing.goods, closing.orders, closing.demand, record.lines, record.remarks, closing.firmed)
    tried, cause = None, ""
    for in_full in (False, True):  # The dates that showed whether the day comes first may have gone.
        edits, notes = moved_on(original.reading, news, horizon, in_full)
        if edits == tried:
            break
        copy, tried = edited_copy(original, edits, suffix), edits
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            copy.write(draft := Path(folder, f"next{suffix}"))
            try:
                read = read_tables(draft, decimal=copy.decimal, encoding=copy.encoding)
            except ScmError as error:
                cause = str(error).replace(str(draft), "the edited copy").rstrip(".")
                continue
        if (difference := first_difference(read, closing.rolled, original.reading.fitted)) is None:
            copy.notes += notes + ["Dates such as 04/01/2027 are now written as 2027-01-04."] * in_full
            return copy
        cause = f"{difference} would differ"
    return cause
