"""Writing a figure to a file."""

from pathlib import Path

from matplotlib.figure import Figure

from pyomo_scm.archive.atomic import FilePath, replacing
from pyomo_scm.errors import FormatError


def save_figure(figure: Figure, path: FilePath) -> None:
    """Write a PNG, SVG or PDF file, by the path's ending. An existing file is replaced only once all is written."""
    kind = picture_kind(path)
    with replacing(path) as file:
        figure.savefig(file, format=kind)


def picture_kind(path: FilePath) -> str:
    if (kind := Path(path).suffix.lower().lstrip(".")) not in ("png", "svg", "pdf"):
        raise FormatError(f"Cannot write {path}: a picture's name must end in .png, .svg or .pdf.")
    return kind
