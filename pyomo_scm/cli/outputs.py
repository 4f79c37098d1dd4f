"""The files a command writes: checked before the work, and written after its result is printed."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping

from pyomo_scm.archive.atomic import check_writable
from pyomo_scm.cli.ranks import on_every_rank
from pyomo_scm.errors import OptionError, ScmError
from pyomo_scm.running.team import launched_rank


def check_outputs(paths: Mapping[str, str | None], inputs: Iterable[str], folders: Iterable[str] = ()) -> None:
    """Refuse a path, given by flag, that cannot be written or is in use. The flags in `folders` name a folder."""

    def check() -> None:
        taken = {os.path.realpath(path): "the input" for path in inputs}
        for flag, path in paths.items():
            if path is None or launched_rank() != 0:
                continue
            if (other := taken.setdefault(os.path.realpath(path), flag)) != flag:
                raise OptionError(f"{flag} would overwrite {other}, {path}.")
            check_writable(os.path.join(path, "table.csv") if flag in folders and os.path.isdir(path) else path)

    on_every_rank(check)


def check_results_output(path: str | None) -> None:
    """Refuse a path that `write_results` would."""
    if path is not None:
        from pyomo_scm.report import check_results_path

        on_every_rank(lambda: check_results_path(path) if launched_rank() == 0 else None)


def write_outputs(writers: Iterable[tuple[str | None, Callable[[str], object]]], quiet: bool = False) -> int:
    """Try each writer that has a path, on rank 0. One failure does not stop the rest. Returns the exit code."""
    code = 0
    for path, write in writers:
        if path is None or launched_rank() != 0:
            continue
        try:
            write(path)
        except ScmError as error:
            print(f"pyomo-scm: error: {error}", file=sys.stderr)
            code = 1
        else:
            if not quiet:
                print(f"Wrote {path}", file=sys.stderr)
    return code
