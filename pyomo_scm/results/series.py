"""The modeller's own variables as series over the periods: `stored[3,north]` is one of `stored[:,north]`."""

import re
from collections.abc import Sequence

_INDEX = re.compile(r"(?<=[\[,])([^\[\],]+)(?=[\],])")


def series_names(names: Sequence[str], periods: Sequence[int]) -> list[str]:
    """Each name with a colon for the index that tells its period, if one does."""
    pieces, found = [_INDEX.split(name) for name in names], list(names)
    families: dict[tuple[str, ...], list[int]] = {}
    for k, split in enumerate(pieces):
        families.setdefault(tuple(split[::2]), []).append(k)
    for members in families.values():
        count = len({periods[k] for k in members})
        for place in range(1, len(pieces[members[0]]) * (count > 1), 2):
            pairs = {(pieces[k][place], periods[k]) for k in members}
            if len(pairs) == count == len({index for index, _ in pairs}):
                for k in members:
                    found[k] = "".join([*pieces[k][:place], ":", *pieces[k][place + 1 :]])
                break
    return found
