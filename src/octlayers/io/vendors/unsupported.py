"""Name the maker of a file that is sound, but that no reader here can open."""

from __future__ import annotations

from pathlib import Path

from octlayers.core.errors import InputError
from octlayers.core.files import extension, head

_ADVICE = "Export the scan as DICOM or as pictures instead."
_HEYEX = "HEYEX's record of a patient or a visit, and holds no scan. Open a .sdb file beside it."
EXTENSIONS = {
    ".opt": f"an Optopol file, a format that is not supported. {_ADVICE}",
    ".edb": _HEYEX,
    ".pdb": _HEYEX,
}


def check(path: Path) -> None:
    """Raise ``InputError`` if a file is known to be of a kind that cannot be read."""
    kind, start = extension(path), head(path, 1024)
    if kind in EXTENSIONS and (kind == ".opt" or start.startswith(b"CMDb")):
        raise InputError(f"it is {EXTENSIONS[kind]}")
    if kind == ".oct" and start.startswith(b"PK\x03\x04"):
        raise InputError(f"it is a Thorlabs file, a format that is not supported. {_ADVICE}")
    if kind == ".xml" and b"NAVIS-EX" in start.replace(b"\0", b""):
        raise InputError(f"it is a Nidek export, a format that is not supported. {_ADVICE}")
