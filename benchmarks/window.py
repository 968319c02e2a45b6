"""How napari responds with a Duke volume: xvfb-run python benchmarks/window.py DATA"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import napari
import numpy as np
from common import DUKE_VOLUME, data_folder, table
from qtpy.QtWidgets import QApplication
from speed import seconds

from octlayers.core.boundaries import ILM
from octlayers.inference.segment import warm_up


def main() -> None:
    data = data_folder(__doc__)
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    panel = viewer.window.add_plugin_dock_widget("napari-oct-layers", "Segment")[1]
    viewer.open(data / DUKE_VOLUME, plugin="napari-oct-layers")
    warm_up()

    def drawn(action: Callable[[], object]) -> float:
        """Seconds until the change is on the screen."""
        return (
            seconds(action)
            + seconds(QApplication.processEvents)
            + seconds(viewer.window._qt_viewer.canvas.native.grabFramebuffer)
        )

    def scrolling() -> float:
        return float(
            np.median([drawn(partial(viewer.dims.set_current_step, 0, b)) for b in range(20, 40)])
        )

    bare, pauses = scrolling(), []
    panel.segment_tab.segment()
    while panel.segment_tab.task.running:
        pauses.append(seconds(QApplication.processEvents))
        time.sleep(0.005)
    session = panel.workspace.current.session

    def correcting(column: int) -> float:
        place = (39, session.result.names.index(ILM), column)
        return drawn(partial(session.correct, [(*place, session.result.boundaries[place] - 5)]))

    rows = [
        ["Longest pause while segmenting", max(pauses[:-1])],
        ["Adding the layers", pauses[-1]],
        ["Next B-scan, scan alone", bare],
        ["Next B-scan, with our layers", scrolling()],
        ["A correction, redrawn", float(np.median([correcting(j) for j in (200, 300, 400)]))],
        ["Switch to 3-D", drawn(partial(setattr, viewer.dims, "ndisplay", 3))],
        ["Back to 2-D", drawn(partial(setattr, viewer.dims, "ndisplay", 2))],
    ]
    table("In the window", ["Step", "Seconds"], rows)
    viewer.close()


if __name__ == "__main__":
    main()
