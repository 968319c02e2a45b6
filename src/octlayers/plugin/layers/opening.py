"""The layers with which a session opens."""

from __future__ import annotations

from octlayers.plugin.layers import fluid_layers, layer_data
from octlayers.plugin.layers.layer_data import LayerData
from octlayers.plugin.state import view as roles
from octlayers.plugin.state.session import Session


def session_layers(session: Session) -> list[LayerData]:
    """The scan and any result. Without a scan, a picture of the tissue layers stands in."""
    scan, result, view = session.scan, session.result, roles.View()
    layers = {}
    if scan:
        layers[roles.SCAN] = layer_data.scan_image(scan)
    if result:
        layers.setdefault(roles.SCAN, layer_data.tissue(result, "image"))
        every = range(len(result.boundaries))
        layers[roles.PROBABILITY] = layer_data.probability(result, view)
        layers[roles.UNCERTAINTY] = layer_data.uncertainty(result, view)
        layers[roles.BANDS] = layer_data.bands(result, view)
        if result.fluid:
            layers[roles.FLUID] = fluid_layers.labels(result)
        layers[roles.BOUNDARIES] = layer_data.boundary_paths(result, every, view)
        if len(result.corrections):
            layers[roles.CORRECTIONS] = layer_data.corrections(result)
    place = layer_data.placing(session.spacing_um, len(session.described.data))
    return [layer_data.tagged(data, session, role, place) for role, data in layers.items()]
