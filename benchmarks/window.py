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
from strokes import long_stroke

from octlayers.core.boundaries import ILM
from octlayers.inference.segment import warm_up
from octlayers.plugin.state.view import FLAT_STYLES
from octlayers.plugin.widgets.docking import fill_screen


def main() -> None:
    data = data_folder(__doc__)
    viewer = napari.Viewer()
    fill_screen(viewer)
    panel = viewer.window.add_plugin_dock_widget("napari-oct-layers", "Segment")[1]
    viewer.open(data / DUKE_VOLUME, plugin="napari-oct-layers")
    workspace, pauses = panel.workspace, []
    display, session = workspace.current, workspace.current.session
    warm_up()

    def drawn(action: Callable[[], object]) -> float:
        """Seconds until the change is on the screen."""
        return (
            seconds(action)
            + seconds(QApplication.processEvents)
            + seconds(workspace.canvas.widget.grabFramebuffer)
        )

    def scrolling(bare: bool) -> list[float]:
        """The bare scan has none of our layers, and neither our labels nor our map."""
        for role in FLAT_STYLES[display.style].roles:
            display.layers[role].visible = not bare
        workspace.hud.setVisible(not bare)
        panel.tabs.setCurrentWidget(panel.segment_tab if bare else panel.explore_tab)
        QApplication.processEvents()
        return [drawn(partial(viewer.dims.set_current_step, 0, b)) for b in range(25, 35)]

    QApplication.processEvents()
    alone = [drawn(partial(viewer.dims.set_current_step, 0, b)) for b in range(15, 45)]
    panel.segment_tab.segment()
    while panel.segment_tab.task.running:
        pauses.append(seconds(QApplication.processEvents))
        time.sleep(0.005)
    # In turns, so that a busy machine slows both alike.
    bare, ours = np.median([[scrolling(True), scrolling(False)] for _ in range(4)], axis=(0, 2))

    def correcting(column: int) -> float:
        place = (39, session.result.names.index(ILM), column)
        return drawn(partial(session.correct, [(*place, session.result.boundaries[place] - 5)]))

    def drawing(bscan: int) -> float:
        panel.tabs.setCurrentWidget(panel.correct_tab)
        workspace.go_to(bscan)
        QApplication.processEvents()
        spent = drawn(partial(session.correct, long_stroke(session.result, bscan), True, True))
        panel.tabs.setCurrentWidget(panel.explore_tab)
        QApplication.processEvents()
        return spent

    rows = [
        ["Longest pause while segmenting", max(pauses[:-1])],
        ["Adding the layers", pauses[-1]],
        ["Next B-scan, before segmenting", float(np.median(alone))],
        ["Next B-scan, with all of ours hidden", float(bare)],
        ["Next B-scan, with the default view and the map", float(ours)],
        ["A correction, redrawn", float(np.median([correcting(j) for j in (200, 300, 400)]))],
        ["A stroke of 2 mm, redrawn", float(np.median([drawing(b) for b in range(10, 51, 10)]))],
        ["Switch to 3-D", drawn(partial(setattr, viewer.dims, "ndisplay", 3))],
        ["Next B-scan in 3-D", drawn(partial(workspace.go_to, 40))],
        ["Back to 2-D", drawn(partial(setattr, viewer.dims, "ndisplay", 2))],
    ]
    table("In the window", ["Step", "Seconds"], rows)
    print(f"The next B-scan takes {ours / bare:.2f} times as long as with all of ours hidden.")
    viewer.close()


if __name__ == "__main__":
    main()
