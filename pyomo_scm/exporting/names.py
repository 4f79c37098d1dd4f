"""Names that every solver's reader accepts."""

import re
import unicodedata
from collections.abc import Iterable

_LONGEST = 100


def safe_names(names: Iterable[str]) -> dict[str, str]:
    """For each name, a distinct one made of ASCII letters, digits and underscores."""
    found: dict[str, str] = {}
    taken: set[str] = set()
    for name in names:
        if name not in found:
            letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
            safe = re.sub(r"\W+", "_", letters).strip("_")[:_LONGEST] or "x"
            while safe in taken:
                safe += f"_{len(found)}"
            found[name] = safe
            taken.add(safe)
    return found


def row_stem(description: str) -> str:
    """`balance frame` from "the balance of 'frame' in period 2"."""
    return re.sub(r"^the balance of", "balance", description.rpartition(" in period ")[0])
