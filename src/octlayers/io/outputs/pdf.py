"""An eye's page as a PDF file."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.core.version import __version__
from octlayers.figures import plots
from octlayers.figures.page import frame, layout, page_content, sheet
from octlayers.io import stamp

_DPI = 240  # of the pictures; lines and letters are vectors


def write(
    result: Segmentation,
    scan: Scan | None,
    path: Path,
    layer: str | None = None,
    title: str | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Nothing names the eye but the ``title``: a file's name may be the patient's."""
    content = page_content.gather(result, scan, layer, notes)
    write_sheets(path, layout.SUBJECT, lambda: layout.draw_page(content, title))


def write_sheets(path: Path, subject: str, draw: Callable[[], Iterable[Any]]) -> None:
    """Write the figures that ``draw`` makes in the page's style, with a ``blank`` stamp."""
    from matplotlib.backends.backend_pdf import PdfPages

    metadata = {
        "Title": subject,
        "Subject": frame.DISCLAIMER,
        "Creator": f"octlayers {__version__}",
        "Keywords": stamp.blank("page"),
        "CreationDate": None,
    }
    with plots.styled(sheet.STYLE), PdfPages(path, metadata=metadata) as pages:
        for figure in draw():
            pages.savefig(figure, dpi=_DPI)
