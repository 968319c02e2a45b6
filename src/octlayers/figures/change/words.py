"""What the terminal, the panel and the page say of a change, in the same words."""

from __future__ import annotations

import math

import numpy as np

from octlayers.analysis.change.outcome import Change
from octlayers.figures.wording import short_sector

BEYOND = "*"
READING = (
    f"{BEYOND} is outside the 95% interval of no change, as one in twenty is by chance. The "
    "interval leaves out what varies from day to day."
)
_UNITS = {"mm3": ("mm³", 3), "mm2": ("mm²", 3), "nl": ("nl", 1)}  # with the decimals shown


def signed(value: float, digits: int = 1) -> str:
    """Such as "+1.5" or "−0.3", and a dash for NaN."""
    if not math.isfinite(value):
        return "–"
    text = f"{abs(value):.{digits}f}"
    return f"{'+' if value > 0 else '−'}{text}" if float(text) else text


def marked(change: float, interval: float, digits: int = 1) -> str:
    """A change, with the mark if it is outside its interval."""
    return signed(change, digits) + (BEYOND if abs(change) > interval else "")


def with_interval(change: float, interval: float, digits: int = 1) -> str:
    """Such as "−8.1* ±2.4"."""
    half = f" ±{interval:.{digits}f}" if math.isfinite(interval) else ""
    return marked(change, interval, digits) + half


def sector_rows(change: Change, layer: str) -> list[list[str]]:
    """A heading, and one layer's numbers in each sector."""
    index, rows = change.layers.index(layer), []
    for place, sector in enumerate(change.sectors):
        at = index, place
        sizes = (change.before_um[at], change.after_um[at], change.interval_um[at])
        before, after, half = (f"{size:.1f}" if math.isfinite(size) else "–" for size in sizes)
        difference = marked(change.change_um[at], change.interval_um[at])
        rows.append([sector, before, after, difference, half, f"{change.coverage[place]:.0%}"])
    return [[f"{layer}, µm", "before", "after", "change", "± 95%", "shared"], *rows]


def layer_rows(change: Change) -> list[list[str]]:
    """A heading, each layer's change in each sector, and the share that both visits cover."""
    rows = [["µm ± 95%", *map(short_sector, change.sectors)]]
    for layer, values, halves in zip(
        change.layers, change.change_um, change.interval_um, strict=True
    ):
        rows.append([layer, *map(with_interval, values, halves)])
    return [*rows, ["shared", *(f"{share:.0%}" for share in change.coverage)]]


def amount_rows(change: Change) -> list[list[str]]:
    """A heading, and each amount that either visit has any of. Nothing if there is none."""
    rows = []
    for one in change.amounts:
        unit, digits = _UNITS[one.unit]
        if round(one.before, digits) or round(one.after, digits):
            region = "" if one.region == "all" else f", {one.region.removesuffix('mm')} mm"
            sizes = (f"{size:.{digits}f}" for size in (one.before, one.after))
            difference = with_interval(one.change, one.interval, digits)
            rows.append([f"{one.name}{region}, {unit}", *sizes, difference])
    return [["where both cover", "before", "after", "change"], *rows] if rows else []


def alignment_in_words(change: Change) -> str:
    """How the later visit lies on the first, and how well they match."""
    (x, y), degrees = change.shift_um, signed(change.rotation_deg)
    parts = []
    if change.kind != "circle" and np.isfinite(x):
        parts.append(f"shifted by {signed(x, 0)} µm in x and {signed(y, 0)} µm in y")
    if change.kind != "line":
        parts.append(f"turned by {degrees}°")
    moved = f"The eye lies {', and '.join(parts)}. " if parts else ""
    return f"{moved}The fine detail agrees at {change.alignment.agreement:.2f} of 1."
