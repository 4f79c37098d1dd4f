"""Collects the faults of a file, so that they can all be reported at once."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from pyomo_scm.errors import FormatError, ScmError, listing, suggest

_MOST_SHOWN = 50


class LimitError(FormatError):
    """A stated limit is passed. Reading stops at once."""


class AlreadyReportedError(FormatError):
    """This part rests on another, whose fault is already on the list."""


class Problems:
    def __init__(self, source: object) -> None:
        self._source = source
        self._found: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._found)

    def add(self, where: str, message: str) -> None:
        self._found[f"{where}: {message}" if where else message] = None

    @contextmanager
    def at(self, where: str) -> Iterator[None]:
        """Note an error in the block, and carry on after it."""
        try:
            yield
        except AlreadyReportedError:
            pass
        except ScmError as error:
            self.add(where, str(error))
            if isinstance(error, LimitError):
                self.raise_any()

    def raise_any(self) -> None:
        found = list(self._found)
        if len(found) == 1:
            raise FormatError(f"{self._source}: {found[0]}") from None
        if found:
            more = [f"... and {len(found) - _MOST_SHOWN:,} more."] if len(found) > _MOST_SHOWN else []
            lines = [f"{self._source} has {len(found):,} problems:", *found[:_MOST_SHOWN], *more]
            raise FormatError("\n  ".join(lines)) from None


def check_keys(given: Iterable[str], known: Collection[str], required: Iterable[str] = ()) -> None:
    given = list(given)
    faults = [
        f"There is no key {key!r} here.{suggest(key, known) or f' The keys are {listing(known, most=20)}.'}"
        for key in given
        if key not in known
    ]
    faults = faults or [f"The key {key!r} is missing." for key in required if key not in given]
    if faults:
        raise FormatError(" ".join(faults))


def shown(value: object) -> str:
    """A value quoted for a message, cut short if it is long."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
