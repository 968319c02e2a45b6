"""Keep the units of a viewer's layers alike, as napari needs them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from octlayers.plugin.state.session import KEY
from octlayers.plugin.state.view import SCAN

OWN_UNITS = "octlayers units"  # in the metadata of a layer that has been lent others


def agree_on_units(layers: Iterable[Any], in_view: Any) -> None:
    """Lend our scans and slabs units that go with those of the layer in view, and the user's.

    napari warns of a viewer in which some layers have lengths and others pixels. A layer in view
    is never lent lengths, which napari's scale bar would show as true.
    """
    layers = list(layers)
    deciding = [in_view, *(layer for layer in layers if KEY not in layer.metadata)]
    wanted = all(_has_lengths(own_units(layer)) for layer in deciding)
    for layer in layers:
        if KEY in layer.metadata and layer.metadata[KEY].role == SCAN:
            units = own_units(layer)
            if _has_lengths(units) == wanted:
                take_back_units(layer)
            elif _has_lengths(layer.units) != wanted:
                layer.metadata[OWN_UNITS] = tuple(map(str, units))
                layer.units = ("µm" if wanted else "pixel",) * layer.ndim


def own_units(layer: Any) -> tuple[Any, ...]:
    """A layer's units, whatever it has been lent."""
    names = layer.metadata.get(OWN_UNITS)
    return tuple(map(type(layer.units[0]), names)) if names else tuple(layer.units)


def take_back_units(layer: Any) -> None:
    """Give a layer its own units again."""
    if names := layer.metadata.pop(OWN_UNITS, None):
        layer.units = names


def _has_lengths(units: tuple[Any, ...]) -> bool:
    return bool((1.0 * units[-1]).check("[length]"))
