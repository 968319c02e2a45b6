"""Find the scan from which a saved result was made."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from octlayers.core.errors import InputError
from octlayers.core.files import extension
from octlayers.core.scan import Scan
from octlayers.core.segmentation import Segmentation, check_match
from octlayers.io.folders import listing
from octlayers.io.reader import FORMATS, read


def scan_beside(path: Path, result: Segmentation) -> Scan | None:
    """The scan in a result's folder that has its very pixels, and a name that starts its own."""
    stem = path.name.split(".")[0].lower()
    for file in listing(path.parent) if result.scan_fingerprint else ():
        named = stem.startswith(file.name.split(".")[0].lower())
        if named and (extension(file) in FORMATS or file.is_dir()) and file.name != path.name:
            with suppress(InputError):
                scan = read(file)
                check_match(scan, result)
                return scan
    return None
