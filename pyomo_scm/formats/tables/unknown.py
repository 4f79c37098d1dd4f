"""Names that no other table has: each is misspelt, or belongs to something that is not planned."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping

from pyomo_scm.errors import listing
from pyomo_scm.formats.problems import nearest
from pyomo_scm.formats.tables.rows import Row, and_more


class Misspellings:
    """Names with different numbers in them are different things."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_numbers: dict[tuple[str, ...], dict[str, str]] = {}
        for name in names:
            self._by_numbers.setdefault(_numbers(name), {})[name.casefold().lstrip("0")] = name

    def meant(self, name: str) -> str | None:
        alike = self._by_numbers.get(_numbers(name), {})
        close = difflib.get_close_matches(name.casefold().lstrip("0"), alike, 1, 0.75)
        return alike[close[0]] if close else None


def _numbers(name: str) -> tuple[str, ...]:
    return tuple(digits.lstrip("0") for digits in re.findall("[0-9]+", name))


def planned(groups: Mapping[str, list[Row]], items: Collection[str] | None) -> dict[str, list[Row]]:
    """One table's rows for `items`, which are those of the other tables, if all could be read."""
    if items is None:
        return dict(groups)
    slips, left = Misspellings(item for item in items if item not in groups), {}
    for item, rows in groups.items():
        if item not in items and (meant := slips.meant(item)):
            rows[0].table.problems.add(rows[0].where, f"No other table has the item {item!r}.{nearest(item, [meant])}")
        elif item not in items:
            left[item] = rows
    if rows := [row for own in left.values() for row in own]:
        names, fate = listing(map(repr, left)), "they are" if len(left) > 1 else "it is"
        message = f"No other table has the item {names}, so {fate} left out."
        rows[0].table.problems.note(and_more(rows[0].where, len(rows)), message)
    return {item: rows for item, rows in groups.items() if item in items}
