"""Which formulas depend, however remotely, on cells that change."""

import bisect
from collections import defaultdict
from collections.abc import Iterator, Mapping

from pyomo_scm.formats.tables.editing.references import Area, References

Address = tuple[str, int, int]  # a sheet in lower case, a row and a place
_ANYWHERE = ("indirect", "offset")  # functions whose text does not show what they read
_WHOLE_ROW = -1


def stale_formulas(
    formulas: Mapping[Address, str], names: Mapping[str, list[str]], references: References
) -> set[Address]:
    """`names` has the formulas behind each defined name and table."""
    changed: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))  # sorted rows, by place
    for sheet, edits in ((sheet, rows.edits) for sheet, rows in references.sheets.items()):
        changed[sheet][_WHOLE_ROW] = sorted([*edits.deleted, *[edits.last + 0.5] * bool(edits.added)])
        for row, place in sorted(edits.cells | edits.totals):
            changed[sheet][place].append(row)

    def areas(formula: str, sheet: str, row: int, within: frozenset[str]) -> Iterator[Area | None]:
        for used in references.used_by(formula, sheet, row):
            if isinstance(used, Area):
                yield used
            elif used[0] in _ANYWHERE:
                yield None
            elif used[0] not in within:
                inner = (each for text in names.get(used[0], ()) for each in areas(text, sheet, 0, within | {used[0]}))
                yield from (each._replace(top=row, bottom=row) if each and used[1] else each for each in inner)

    def has_changed(area: Area | None) -> bool:
        return area is None or any(
            bisect.bisect_left(rows, area.top) < bisect.bisect_right(rows, area.bottom)
            for place, rows in changed[area.sheet].items()
            if place == _WHOLE_ROW or area.left <= place <= area.right
        )

    left = {at: set(areas(formula, at[0], at[1], frozenset())) for at, formula in formulas.items()}
    count = None
    while count != len(left):
        count = len(left)
        for at in [*left, *reversed(left)]:  # so that a run of formulas, each on its neighbour, takes one round
            if at in left and any(map(has_changed, left[at])):
                del left[at]
                bisect.insort(changed[at[0]][at[2]], at[1])
    return formulas.keys() - left.keys()
