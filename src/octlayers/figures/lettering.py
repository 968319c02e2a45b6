"""Set a user's text in a figure: find fonts for its letters, and break it into lines."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cache
from typing import Any

FONT = "DejaVu Sans"  # it comes with Matplotlib
_BOLDER = 1.14  # how much wider its bold letters are
# Controls, and the marks that come along unseen with pasted text. Matplotlib fails on some.
_UNSEEN = re.compile(r"[\x00-\x1f\x7f-\x9f\xad\u200b\u202a-\u202e\u2060\ufeff]")


def find_letters(figure: Any) -> None:
    """Give each text the installed fonts that it needs. A letter that none has becomes its code."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        letters = text.get_text()
        families = {letter: _family_with(letter) for letter in letters if not letter.isascii()}
        if set(families.values()) - {FONT}:
            text.set_fontfamily([FONT, *sorted(set(filter(None, families.values())) - {FONT})])
            text.set_fontweight("normal")  # such fonts seldom come in bold
            text.set_text("".join(map(_printable, letters)))


def one_line(text: str) -> str:
    """The text with single spaces, and without what cannot be seen."""
    return " ".join(filter(None, (_UNSEEN.sub("", word) for word in text.split())))


def width_em(text: str, bold: bool = False) -> float:
    """About how wide a line is, in units of its font's size."""
    return sum(map(_advance_em, text)) * (_BOLDER if bold else 1)


def wrapped(text: str, room_em: float) -> list[str]:
    """Lines that fit into the room. They break at spaces, or within a word that is too long."""
    lines = [""]
    for word in one_line(text).split():
        if lines[-1] and width_em(f"{lines[-1]} {word}") > room_em:
            lines.append("")
        elif lines[-1]:
            lines[-1] += " "
        if width_em(word) <= room_em:
            lines[-1] += word
            continue
        for letter in word:
            if width_em(lines[-1] + letter) > room_em:
                lines.append("")
            lines[-1] += letter
    return lines


def shortened(text: str, room_em: float, bold: bool = False) -> str:
    """One line that fits into the room, with its middle left out if need be."""
    short = text = one_line(text)
    kept = min(len(text) // 2, int(2 * room_em))
    while kept and width_em(short, bold) > room_em:
        short, kept = f"{text[:kept]}…{text[-kept:]}", kept - 1
    return short


def _printable(letter: str) -> str:
    return letter if letter.isascii() or _family_with(letter) else f"[U+{ord(letter):04X}]"


def _own_font() -> Any:
    from matplotlib import font_manager

    return font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=FONT)))


@cache
def _family_with(letter: str) -> str | None:
    from matplotlib import font_manager

    if _own_font().get_char_index(ord(letter)):
        return FONT
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda entry: entry.name):
        if entry.style == "normal" and not entry.name.startswith("Last Resort"):
            with suppress(OSError, RuntimeError):  # the font was removed, or cannot be scaled
                if font_manager.get_font(entry.fname).get_char_index(ord(letter)):
                    return str(entry.name)
    return None


@cache
def _advance_em(letter: str) -> float:
    if (family := _family_with(letter)) != FONT:
        return 1.0 if family or letter.isascii() else width_em(_printable(letter))
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    def span(text: str) -> float:
        font = FontProperties(family=FONT, size=1)
        return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])

    return span(f"|{letter}|") - span("||")
