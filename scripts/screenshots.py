"""Make the manual's pictures, all of the phantom, with the default model or another.

xvfb-run -s "-screen 0 1366x768x24" python scripts/screenshots.py [MODEL]
"""

import io
import sys
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from qtpy.QtTest import QTest

from octlayers import Geometry, Scan, Segmentation
from octlayers.core.boundaries import GCC, RNFL_GCL, TOTAL, layer_spans
from octlayers.figures import plots
from octlayers.figures.page import layout, page_content, sheet
from octlayers.plugin import PLUGIN
from octlayers.plugin.contributions.reader import later_sample
from octlayers.plugin.launch import open_window
from octlayers.training.phantom import sample_path

FOLDER = Path(__file__).parents[1] / "docs" / "images"
GREEN = "#00e676"
OWN_CONTROLS, STATUS_BAR = 332, 24  # napari's, in pixels


def save(picture: Image.Image, name: str) -> None:
    picture.convert("RGB").save(FOLDER / f"{name}.webp", quality=70, method=6)


def save_window(viewer: Any, name: str, left: int = OWN_CONTROLS) -> None:
    for _ in range(10):
        QTest.qWait(100)
    pixels = viewer.window.screenshot(canvas_only=False, flash=False)
    save(Image.fromarray(pixels[:-STATUS_BAR, left:]), name)


def rendered(figure: Any, **options: Any) -> Image.Image:
    """Drawn at twice the size, since small letters are otherwise set too wide."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=200, **options)
    return Image.open(buffer).reduce(2)


def boundaries(scan: Scan, result: Segmentation) -> Image.Image:
    """The boundaries' names on the left of a B-scan, and the layers' on its right."""
    bscan, first, last = len(scan.data) // 2, 110, 500
    curves = result.boundaries[bscan]
    figure = plots.new_figure(9, 2.9)
    figure.set_facecolor(plots.BEHIND_BOUNDARIES)
    axes = figure.subplots()
    axes.imshow(scan.data[bscan, :, first:last], "gray", aspect="auto")
    top, bottom, width = curves.min() - 10, curves.max() + 10, last - first
    heights = np.linspace(top + 12, bottom - 5, len(curves))
    for index, (name, curve) in enumerate(zip(result.names, curves[:, first:last], strict=True)):
        colour = plots.boundary_colour(index)
        axes.plot(curve, color=colour, linewidth=1.2)
        axes.plot((-28, 0), (heights[index], curve[0]), color=colour, linewidth=0.7)
        axes.text(-30, heights[index], name, color=colour, ha="right", va="center")
    for layer, span in layer_spans(result.names).items():
        x, rows = width + {GCC: 58, TOTAL: 92}.get(layer, 3), curves[list(span), last]
        axes.plot((x, x + 3, x + 3, x), np.repeat(rows, 2), color="white", linewidth=0.7)
        axes.text(x + 6, rows.mean(), layer, color="white", va="center_baseline", fontsize=9)
    for x, heading, side in ((-30, "Boundaries", "right"), (width + 3, "Layers", "left")):
        axes.text(x, top + 3, heading, color="white", weight="bold", ha=side)
    axes.set(xlim=(-85, width + 122), ylim=(bottom, top))
    axes.set_axis_off()
    return rendered(figure)


def patterns(scan: Scan, geometry: Geometry) -> Image.Image:
    """The four layouts of B-scans, on the fundus."""
    fovea = complex(*geometry.points_um().mean(axis=(0, 1)))
    across, turn = np.array([-2800, 2800]), np.exp(2j * np.pi * np.linspace(0, 1, 97))
    courses = {
        "raster": fovea + across + 1j * np.linspace(*across, 13)[:, None],
        "radial": fovea + across * turn[:48:8, None],
        "line": [fovea + across],
        "circle": [fovea + 4300 + 300j + 1750 * turn],
    }
    figure = plots.new_figure(9, 2.1)
    for axes, (name, lines) in zip(figure.subplots(1, 4), courses.items(), strict=True):
        axes.imshow(scan.localizer, "gray")
        for line in lines:
            pixels = geometry.on_localizer(np.column_stack([line.real, line.imag]))
            axes.plot(pixels[:, 1], pixels[:, 0], color=GREEN)
        axes.set(title=name, xlim=(0, 1.25 * scan.localizer.shape[1]), xticks=[], yticks=[])
        axes.set_facecolor(plots.BEHIND_BOUNDARIES)
    return rendered(figure)


def printed_page(scan: Scan, result: Segmentation) -> Image.Image:
    with plots.styled(sheet.STYLE):
        figure = layout.draw_page(page_content.gather(result, scan), "Phantom")[0]
        return rendered(figure, bbox_inches="tight")


def windows(viewer: Any, panel: Any) -> None:
    """The window at each task."""
    display = panel.workspace.need_current()

    def take(name: str, tab: Any, left: int = OWN_CONTROLS) -> None:
        panel.tabs.setCurrentWidget(tab)
        viewer.layers.selection.active = panel.workspace.layer
        save_window(viewer, name, left)

    take("inspect", panel.explore_tab, left=0)
    take("measure", panel.measure_tab)
    viewer.dims.ndisplay = 3
    take("surfaces", panel.explore_tab)
    viewer.dims.ndisplay = 2
    display.choose(flat="uncertainty")
    take("uncertainty", panel.explore_tab)
    display.choose(flat="lines")
    take("segment", panel.segment_tab)

    display.choose(flat="bands")
    result, bscan = display.session.need_result(), display.bscan
    index = result.names.index(RNFL_GCL)
    stroke = [(bscan, index, one, result.boundaries[bscan, index, one] + 3) for one in (380, 430)]
    display.session.correct(stroke, stroke=True, neighbours=True)
    panel.tabs.setCurrentWidget(panel.correct_tab)
    panel.correct_tab.edit_button.setChecked(True)
    take("correct", panel.correct_tab)
    panel.correct_tab.edit_button.setChecked(False)
    trainer = viewer.window.add_plugin_dock_widget(PLUGIN, "Train")[1]
    trainer.add_current()
    take("train", panel.correct_tab)
    display.session.undo()


def two_visits(viewer: Any, panel: Any) -> None:
    """The window while it compares the sample with its second visit."""
    panel.workspace.add(later_sample())
    comparing = viewer.window.add_plugin_dock_widget(PLUGIN, "Compare")[1]
    QTest.qWait(200)
    comparing.segment()
    while comparing.change is None:
        QTest.qWait(100)
    comparing.stacked.setChecked(True)
    save_window(viewer, "compare")


def main() -> None:
    viewer = open_window(sample_path(), {}, next(iter(sys.argv[1:]), None), "cpu")
    (panel,) = viewer.window.dock_widgets.values()
    while panel.segment_tab.task.running:
        QTest.qWait(100)
    session = panel.workspace.session
    scan, result = session.need_scan(), session.need_result()
    save(boundaries(scan, result), "boundaries")
    save(patterns(scan, session.geometry), "patterns")
    save(printed_page(scan, result), "page")
    windows(viewer, panel)
    two_visits(viewer, panel)
    viewer.close()


if __name__ == "__main__":
    main()
