"""Mouse events for a real napari window."""

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
NO_KEY, SHIFT = Qt.KeyboardModifier.NoModifier, Qt.KeyboardModifier.ShiftModifier
CONTROL = Qt.KeyboardModifier.ControlModifier


def press(button):
    assert button.isVisible() and button.isEnabled()
    QTest.mouseClick(button, LEFT)


def press_key(widget, key, modifiers=NO_KEY):
    """As the window gets it, which is where Qt looks for shortcuts."""
    window = widget.window()
    window.activateWindow()
    QApplication.setActiveWindow(window)
    widget.setFocus()
    QTest.keyClick(window.windowHandle(), key, modifiers)


def open_tab(panel, tab):
    bar = panel.tabs.tabBar()
    QTest.mouseClick(bar, LEFT, pos=bar.tabRect(panel.tabs.indexOf(tab)).center())
    QTest.qWait(20)


def run(qtbot, button, task):
    """Press a button and wait for the work that it starts."""
    press(button)
    qtbot.waitUntil(lambda: not task.running, timeout=180_000)


def canvas(viewer):
    return viewer.window._qt_viewer.canvas.native


def on_canvas(workspace, row, column):
    """The screen point of a pixel of the scan, worked out from the camera and the stretch."""
    camera, widget, layer = workspace.viewer.scene.camera, workspace.canvas.widget, workspace.layer
    world = np.array(layer.data_to_world((0, row, column)[-layer.ndim :])[-2:])
    down, across = (world - camera.center[-2:]) * camera.zoom / (1, workspace.current.stretch)
    return QPoint(round(widget.width() / 2 + across), round(widget.height() / 2 + down))


def click(widget, point, button=LEFT):
    QTest.mouseClick(widget, button, pos=point)
    QTest.qWait(20)


def double_click(widget, point):
    """The events that a widget gets from a real one."""
    QTest.mouseClick(widget, LEFT, pos=point)
    QTest.mouseDClick(widget, LEFT, pos=point)
    QTest.mouseRelease(widget, LEFT, pos=point)


def move(widget, point, key=NO_KEY):
    """With the left button down. Qt's own function would let go of the key."""
    QTest.qWait(30)  # napari drops moves that come faster
    place = QPointF(point)
    event = QMouseEvent(QEvent.Type.MouseMove, place, place, Qt.MouseButton.NoButton, LEFT, key)
    QApplication.sendEvent(widget, event)


def drag(widget, *points, key=NO_KEY):
    QTest.mouseMove(widget, points[0])
    QTest.qWait(30)  # the window system reports that move later, and without the key
    QTest.mousePress(widget, LEFT, key, points[0])
    for point in (points[0] + QPoint(0, 1), *points[1:]):
        move(widget, point, key)
    QTest.qWait(30)
    QTest.mouseRelease(widget, LEFT, key, points[-1])
    QTest.qWait(30)


def click_row(listing, row):
    click(listing.viewport(), listing.visualItemRect(listing.item(row)).center())


def click_map(view, bscan, column):
    x, y = view.on_screen(view.geometry_shown.place_um(bscan, column))
    click(view, QPoint(round(x), round(y)))


def type_in(field, text):
    field.clear()
    QTest.keyClicks(field, text)
    QTest.keyClick(field, Qt.Key.Key_Return)
