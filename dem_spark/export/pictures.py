"""A figure as one file, whole or not at all."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from dem_spark.export.target import Target
from dem_spark.files.replacing import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 300  # Journals ask for this many at least.
_TIFF = {"format": "tiff", "pil_kwargs": {"compression": "tiff_lzw"}}
PICTURES: dict[str, dict[str, Any]] = {
    ".pdf": {"format": "pdf"},
    ".svg": {"format": "svg"},
    ".png": {"format": "png"},
    ".tiff": _TIFF,
    ".tif": _TIFF,
}


def write_picture(figure: Figure, target: Target) -> None:
    from dem_spark.report.canvas import style  # Matplotlib is slow to import.

    with replacing(target.file, target.overwrite) as path, style():
        figure.savefig(path, dpi=_DOTS_PER_INCH, **PICTURES[target.ending])
