"""The fluid as a Labels layer on which the user can paint, and an image of its uncertainty."""

from __future__ import annotations

import numpy as np
from napari.utils import Colormap, CyclicLabelColormap

from octlayers.core.segmentation import Segmentation
from octlayers.figures.overlays import fluid_doubt
from octlayers.figures.scales import FLUID_COLOURS, FLUID_DOUBT
from octlayers.plugin.layers.layer_data import LayerData, overlay


def labels(result: Segmentation) -> LayerData:
    """1 is intraretinal and 2 subretinal fluid. It is a plain array, so napari's brush works."""
    # A DirectLabelColormap would have napari compile for two seconds in every session.
    colours = CyclicLabelColormap(["transparent", *FLUID_COLOURS.values()])
    look = {"colormap": colours, "opacity": 0.5}
    return result.fluid_mask(), look, "labels"


def uncertainty(result: Segmentation) -> LayerData:
    """The chance in percent that the mask is wrong at each pixel."""
    values = np.linspace(0, FLUID_DOUBT.high, 26)
    colours = FLUID_DOUBT.colours(values)
    colours[:, 3] = np.interp(values, (0, FLUID_DOUBT.low, 2 * FLUID_DOUBT.low), (0, 0, 0.85))
    return overlay(
        result,
        lambda bscan: fluid_doubt(result, bscan),
        FLUID_DOUBT.high,
        colormap=Colormap(colours, name="OCT fluid uncertainty"),
        interpolation3d="nearest",
    )
