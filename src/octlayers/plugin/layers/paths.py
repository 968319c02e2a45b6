"""Change the Shapes layer of the boundaries in place, since removing it can crash napari."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from octlayers.core.segmentation import Segmentation
from octlayers.plugin.layers.layer_data import LayerData


def changed_bscans(old: Segmentation | None, new: Segmentation) -> list[int] | None:
    """The B-scans whose paths differ, or None if all must be drawn again."""
    if old is None or old.names != new.names or old.scan_shape != new.scan_shape:
        return None
    before, after = (np.nan_to_num(one.boundaries) for one in (old, new))
    changed = np.flatnonzero((before != after).any(axis=(1, 2))).tolist()
    return None if len(changed) > max(len(after) // 2, 1) else changed


def replace_paths(layer: Any, data: LayerData, bscans: Collection[int] | None) -> None:
    """Put ``data`` in place of the paths of some B-scans, or of all."""
    paths, look, _ = data
    layer.selected_data = set()
    with layer.events.set_data.blocker():
        if bscans is None:
            layer.data = []
        else:
            owners = (round(float(path[0, 0])) for path in layer.data)
            layer.remove([index for index, bscan in enumerate(owners) if bscan in bscans])
        kept = {
            name: np.asarray(layer.features.get(name, []))[: layer.nshapes]
            for name in look["features"]
        }
        if paths:
            layer.add(
                paths,
                shape_type="path",
                edge_color=look["edge_color"],
                edge_width=look["edge_width"],
            )
        layer.features = {
            name: np.r_[kept[name].astype(new.dtype), new] for name, new in look["features"].items()
        }
    layer.refresh()


def recolour(layer: Any, names: Sequence[str], colours: np.ndarray) -> None:
    """Give each path the colour of its boundary."""
    if layer.nshapes:
        by_name = dict(zip(names, colours, strict=True))
        layer.edge_color = np.array(
            [by_name.get(name, np.ones(4)) for name in layer.features["boundary"]]
        )
