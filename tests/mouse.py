"""Mouse events for a real napari window."""

import numpy as np
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

LEFT = Qt.MouseButton.LeftButton


def press(button):
    assert button.isVisible() and button.isEnabled()
    QTest.mouseClick(button, LEFT)


def open_tab(panel, tab):
    bar = panel.tabBar()
    QTest.mouseClick(bar, LEFT, pos=bar.tabRect(panel.indexOf(tab)).center())
    QTest.qWait(100)


def run(qtbot, button, task):
    """Press a button and wait for the work that it starts."""
    press(button)
    qtbot.waitUntil(lambda: not task.running, timeout=180_000)


def canvas(viewer):
    return viewer.window._qt_viewer.canvas.native


def on_canvas(viewer, layer, row, column):
    """The screen point of a pixel of the layer."""
    camera, widget = viewer.scene.camera, canvas(viewer)
    world = np.array([row, column]) * layer.scale[-2:] + layer.translate[-2:]
    down, across = (world - camera.center[-2:]) * camera.zoom
    return QPoint(round(widget.width() / 2 + across), round(widget.height() / 2 + down))


def click(widget, point):
    QTest.mouseClick(widget, LEFT, pos=point)
    QTest.qWait(50)


def drag(widget, start, end):
    QTest.mouseMove(widget, start)
    QTest.mousePress(widget, LEFT, pos=start)
    for point in (start + QPoint(0, 1), (start + end) / 2, end):
        QTest.qWait(40)
        QTest.mouseMove(widget, point)
    QTest.qWait(40)
    QTest.mouseRelease(widget, LEFT, pos=end)
    QTest.qWait(100)


def click_map(plot, bscan, column):
    plot.draw()
    across, up = plot.axes.transData.transform((column, bscan)) / plot.device_pixel_ratio
    click(plot, QPoint(round(across), round(plot.height() - up)))
