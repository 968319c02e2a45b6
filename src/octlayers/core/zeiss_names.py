"""The names of Zeiss's exports, which start with the patient's ID.

The fields are the ID, scan type, date, time, eye, serial number and kind, joined by underscores.
The ID is free text, so it may hold underscores, or words that look like any other field.
"""

from __future__ import annotations

import re

# The scan itself, and the labels that are named after it.
_EXPORT = re.compile(r"\.img$|_cube_(z|raw)(\.csv$|_(surfaces|labels|mask|fluid))", re.IGNORECASE)
_DATED = re.compile(r"(.*)(_\d{1,4}-\d{1,2}-\d{1,4}_\d{1,2}-\d{1,2}-\d{1,2}_.*)", re.DOTALL)
_TYPE = re.compile(r"cube|raster|\bline|\dline|radial|cross|angio", re.IGNORECASE)
# The words of scan types, for names in which a tool has replaced their spaces by underscores.
_TYPE_WORDS = re.compile(
    r"(?:_(?:macular|optic|disc|anterior|segment|cube|hd|onh|lines?|raster|radial|cross|angio"
    r"|angiography|mm|\d+x\d+|(?:1|5|21)(?=_line)))+$",
    re.IGNORECASE,
)


def without_id(name: str) -> str:
    """An export's name from the underscore after the ID on. Any other name stays whole."""
    if not _EXPORT.search(name):
        return name
    if dated := _DATED.fullmatch(name):
        start, rest = dated.groups()
        if words := _TYPE_WORDS.search(start):
            return words[0] + rest
        _, joint, kind = start.rpartition("_")
        return f"_{kind}{rest}" if joint or _TYPE.search(kind) else rest
    # A name that was shortened: the ID ends before the last field that names a type.
    fields = re.sub(r"_(flow)?cube_\w+\.img$", "", name, flags=re.IGNORECASE).split("_")
    typed = [place for place, field in enumerate(fields) if place and _TYPE.search(field)]
    if not typed:
        return name
    start = "_".join(fields[: typed[-1] + 1])
    words = _TYPE_WORDS.search(start)
    return name[words.start() if words else start.rindex("_") :]
