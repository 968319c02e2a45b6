"""An eye's page as a PDF file.

It carries a checksum of itself, so that a page on which someone has commented is not replaced.
"""

from __future__ import annotations

import io
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation
from octlayers.core.version import __version__
from octlayers.figures import plots
from octlayers.figures.page import layout, page_content, sheet

_DPI = 240  # of the pictures; lines and letters are vectors
_BLANK_MARK = "octlayers page 00000000"
_MARK = re.compile(rb"(?<=/Keywords \(octlayers page )[0-9a-f]{8}")


def write(
    result: Segmentation,
    scan: Scan | None,
    path: Path,
    layer: str | None = None,
    title: str | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Nothing names the eye but the ``title``: a file's name may be the patient's."""
    from matplotlib.backends.backend_pdf import PdfPages

    content, buffer = page_content.gather(result, scan, layer, notes), io.BytesIO()
    metadata = {
        "Title": "Retinal layers",
        "Subject": layout.DISCLAIMER,
        "Creator": f"octlayers {__version__}",
        "Keywords": _BLANK_MARK,
        "CreationDate": None,
    }
    with plots.styled(sheet.STYLE), PdfPages(buffer, metadata=metadata) as pages:
        for figure in layout.draw_page(content, title):
            pages.savefig(figure, dpi=_DPI)
    path.write_bytes(_marked(buffer.getvalue()))


def is_page(content: bytes) -> bool:
    """Whether a PDF file is one of our pages, edited or not."""
    return b"octlayers page" in content


def is_untouched(content: bytes) -> bool:
    """Whether a page is just as we wrote it."""
    return bool(_MARK.search(content)) and _marked(content) == content


def _marked(content: bytes) -> bytes:
    return _MARK.sub(b"%08x" % zlib.crc32(_MARK.sub(b"", content)), content)
