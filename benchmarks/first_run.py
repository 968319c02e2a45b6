"""The window of make run with nothing compiled yet: xvfb-run python benchmarks/first_run.py"""

from __future__ import annotations

import os
import tempfile
import time
from itertools import groupby

from common import table


def main() -> None:
    start = time.perf_counter()
    from qtpy.QtWidgets import QApplication

    from octlayers.plugin import PLUGIN
    from octlayers.plugin.launch import open_window
    from octlayers.training.phantom import sample_path

    viewer = open_window(sample_path(), {}, None, "auto")
    task = viewer.window.add_plugin_dock_widget(PLUGIN, "Segment")[1].segment_tab.task
    opened, turns = time.perf_counter(), []  # of the event loop: the bar's text, and the seconds
    while task.running:
        text, before = task.bar.text(), time.perf_counter()
        QApplication.processEvents()
        time.sleep(0.005)
        turns.append((text, time.perf_counter() - before))
    stands = [(text, sum(one[1] for one in own)) for text, own in groupby(turns, lambda t: t[0])]
    rows = [
        ["Until the window is open", opened - start],
        ["Then until the result shows", time.perf_counter() - opened],
        ["Of that, the bar says that it compiles", sum(s for text, s in stands if "%" not in text)],
        ["Longest that it stands at a number", max(s for text, s in stands if "%" in text)],
        ["Longest pause of the window meanwhile", max(seconds for _, seconds in turns[:-1])],
        ["Adding the layers", turns[-1][1]],
    ]
    table("The first run", ["Step", "Seconds"], rows)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        main()
