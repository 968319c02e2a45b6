"""Take the manual's pictures of the phantom, with the default model or another.

xvfb-run -s "-screen 0 1366x768x24" python scripts/screenshots.py [MODEL]
"""

import sys
from pathlib import Path

from qtpy.QtTest import QTest

from octlayers.plugin.launch import open_window
from octlayers.training.phantom import sample_path


def main() -> None:
    folder = Path(__file__).parents[1] / "docs" / "images"
    viewer = open_window(sample_path(), {}, next(iter(sys.argv[1:]), None), "cpu")
    (panel,) = viewer.window.dock_widgets.values()
    while panel.segment_tab.task.running:
        QTest.qWait(100)
    viewer.layers.selection.active = panel.workspace.layer

    def take(name: str) -> None:
        for _ in range(10):
            QTest.qWait(100)
        viewer.window.screenshot(str(folder / name), canvas_only=False, flash=False)

    take("inspect.png")
    panel.tabs.setCurrentWidget(panel.measure_tab)
    viewer.dims.ndisplay = 3
    take("measure.png")
    viewer.close()


if __name__ == "__main__":
    main()
