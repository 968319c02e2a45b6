"""Take the manual's pictures of the phantom.

xvfb-run -s "-screen 0 1366x768x24" python scripts/screenshots.py
"""

from pathlib import Path

from qtpy.QtTest import QTest

from octlayers.plugin.launch import open_window
from octlayers.training.phantom import sample_path


def main() -> None:
    folder = Path(__file__).parents[1] / "docs" / "images"
    viewer = open_window(sample_path(), {}, None, "cpu")
    viewer.window.set_geometry(0, 0, 1366, 740)
    (panel,) = viewer.window.dock_widgets.values()
    while panel.segment_tab.task.running:
        QTest.qWait(100)
    display = panel.workspace.current

    def take(name: str) -> None:
        QTest.qWait(1000)
        viewer.window.screenshot(str(folder / name), canvas_only=False, flash=False)

    panel.setCurrentWidget(panel.inspect_tab)
    display.go_to(12, 165)
    viewer.scene.camera.zoom *= 0.75
    viewer.cursor.position = viewer.layers[0].data_to_world((12, 80, 130))
    take("inspect.png")
    panel.setCurrentWidget(panel.measure_tab)
    display.choose(colouring="uncertainty")
    display.go_to(0)
    viewer.dims.ndisplay = 3
    take("measure.png")
    viewer.close()


if __name__ == "__main__":
    main()
