import json
import os
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import builders
import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from studies import MODEL, SPACING, pixels, summary

import octlayers
from octlayers.batch import run_batch
from octlayers.batch.discovery import find_scans
from octlayers.cli import main
from octlayers.core import archive, result_file
from octlayers.training.phantom import save_labelled

SCANS = 32
BROKEN = {f"site {number % 4}/eye {number // 4}.npz" for number in (3, 8, 14, 21, 31)}
SOUND = SCANS - len(BROKEN)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("results/**/[!.]*.npz")}


def wait_for(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


@contextmanager
def running(*arguments):
    command = [sys.executable, "-m", *map(str, arguments)]
    process = subprocess.Popen(
        command, stderr=subprocess.DEVNULL, env={**os.environ, "OCTLAYERS_THREADS": "1"}
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def command(study, output, *options):
    return list(map(str, ["batch", study / "in", "-o", output, "--model", MODEL, *options]))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Small scans whose names repeat across folders, 5 of them broken, and a finished run."""
    folder = tmp_path_factory.mktemp("study")
    for number in range(SCANS):
        name = f"site {number % 4}/eye {number // 4}.npz"
        path = folder / "in" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        volume = pixels(number % 3)[:, number % 4 :, number % 5 :]
        np.savez(path, volume=volume, spacing_um=SPACING, laterality="OD")
        if name in BROKEN:
            path.write_bytes(path.read_bytes()[: number * 150 - 450])
    assert main(command(folder, folder / "local")) == 1
    return folder


def test_broken_files_are_named_and_the_rest_done(study):
    rows = summary(study / "local")
    assert len(rows) == SCANS and len(stamps(study / "local")) == SOUND
    assert {row["file"] for row in rows if row["status"] == "failed" and row["message"]} == BROKEN
    result = octlayers.load_segmentation(study / "local" / rows[1]["result"])
    assert float(rows[1]["total centre um"]) == pytest.approx(
        octlayers.measure(result).thickness_um[-1, 0], abs=1e-3
    )
    assert rows[1]["model_checksum"] == result.model_checksum and rows[1]["eye"] == "OD"


def test_a_cluster_gives_equal_numbers_though_a_worker_is_killed(study):
    """The worker that is killed does the first scans alone, so the other must take over."""
    output = study / "cluster"
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **on_loopback) as cluster,
        ThreadPoolExecutor(1) as background,
    ):
        address = cluster.scheduler_address
        batch = background.submit(main, command(study, output, "--scheduler", address))
        loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        try:
            with running("dask", "worker", address, *loopback, "--nthreads", 1, "--no-nanny"):
                wait_for(lambda: len(stamps(output)) > 8)
            assert not batch.done()
        finally:
            cluster.scale(1)
        assert batch.result(300) == 1
    assert summary(output) == summary(study / "local") and len(stamps(output)) == SOUND


def test_a_killed_run_resumes_and_opens_no_port(study):
    output = study / "resumed"
    with running("octlayers", *command(study, output)) as batch:
        wait_for(lambda: len(stamps(output)) > 8)
        assert psutil.Process(batch.pid).net_connections() == []
    before = stamps(output)
    outcome = run_batch(study / "in", output, MODEL)
    assert (
        len(before) - 1 <= outcome.skipped <= len(before)
        and outcome.done == SOUND - outcome.skipped > 0
    )
    assert len(before.items() & stamps(output).items()) == outcome.skipped
    assert summary(output) == summary(study / "local")


def test_only_changes_are_redone_and_corrections_never(small, tmp_path):
    source, output = tmp_path / "in", tmp_path / "in" / "out"
    source.mkdir()
    for index, name in enumerate("abc"):
        np.save(source / f"{name}.npy", small.scan.data[index])
    assert run_batch(source, output).done == 3
    os.utime(source / "a.npy", (1, 1))
    np.save(source / "b.npy", small.scan.data[4])
    assert run_batch(source, output).done == 1
    path = output / "results" / "c.npy.npz"
    octlayers.correct(
        octlayers.read(source / "c.npy"), octlayers.load_segmentation(path), [(0, 0, 5, 9)]
    ).save(path)
    corrected = path.read_bytes()
    shutil.rmtree(output / "records")
    assert run_batch(source, output, "gaussian").done == 2 and path.read_bytes() == corrected
    assert [(row["model"], row["review"]) for row in summary(output)] == [("gaussian", "")] * 2 + [
        ("macula", "corrected")
    ]


@pytest.fixture
def one_eye(small, tmp_path):
    """A folder with one raster, an output folder, and where the raster's result goes."""
    save_labelled(small, tmp_path / "in" / "eye.npz")
    return tmp_path / "in", tmp_path / "out", tmp_path / "out" / "results" / "eye.npz.npz"


@pytest.mark.parametrize(
    "change",
    [{"model": "gaussian"}, {"laterality": "OS"}, {"pattern": "line"}, {"spacing_um": (99, 4, 30)}],
)
def test_changed_settings_segment_again(one_eye, change):
    source, output, _ = one_eye
    run_batch(source, output)
    before = summary(output)
    assert run_batch(source, output, **change).done == 1 and summary(output) != before
    assert run_batch(source, output, **change).skipped == 1


def test_a_moved_fovea_is_never_overwritten(one_eye):
    source, output, path = one_eye
    run_batch(source, output)
    octlayers.load_segmentation(path).replace(fovea=(1.0, 60.0)).save(path)
    assert run_batch(source, output, "gaussian").skipped == 1
    assert octlayers.load_segmentation(path).fovea == (1, 60)


def test_a_newer_releases_result_is_kept_and_a_damaged_one_replaced(one_eye):
    source, output, path = one_eye
    path.parent.mkdir(parents=True)
    newer = archive.pack(result_file.FORMAT, result_file.VERSION + 1, {}, {})
    path.write_bytes(newer)
    ((name, cause),) = run_batch(source, output).failures
    assert name == "eye.npz" and "newer release" in cause and path.read_bytes() == newer
    path.write_bytes(newer[:40])
    assert run_batch(source, output).done == 1


def test_nasal_and_temporal_stay_empty_for_an_unknown_eye(small, tmp_path):
    (tmp_path / "in").mkdir()
    for name, volume in (("right", small.scan.data), ("left", small.scan.data[..., ::-1])):
        np.save(tmp_path / "in" / f"{name}.npy", volume)
    run_batch(tmp_path / "in", tmp_path / "out", spacing_um=small.scan.spacing_um)
    for row in summary(tmp_path / "out"):
        sided = [cell for title, cell in row.items() if re.search("nasal|temporal", title)]
        assert set(sided) == {""} and float(row["total inner superior um"]) > 200
        assert "laterality is unknown" in row["message"] and "check the eye" not in row["message"]
    run_batch(tmp_path / "in", tmp_path / "out", spacing_um=small.scan.spacing_um, laterality="OD")
    left, right = summary(tmp_path / "out")
    assert float(right["total inner nasal um"]) > 200 and "check the eye" in left["message"]


def test_a_failure_gives_its_cause_without_the_path(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "empty.vol").touch()
    assert run_batch(tmp_path / "in", tmp_path / "out").failures == [
        ("empty.vol", "the file is empty. Copy or export it again.")
    ]


def test_each_kind_of_scan_is_found_once(small, tmp_path):
    for name in ("export.xml", "frames", "png", "eye.dcm", "imagej.tif", "lzw.TIF"):
        (tmp_path / name[-3:].lower()).mkdir(exist_ok=True)
        builders.FORMATS[name][0](tmp_path / name[-3:].lower() / name, small.scan.data)
    builders.e2e(tmp_path / "two.e2e", small.scan.data, small.scan.data)
    for name in ("a.png", "b.png", "a_labels.png"):
        builders.picture(small.scan.data[0], "L").save(tmp_path / name)
    (tmp_path / "P123_Macular Cube 512x128_OD_z.img").touch()
    assert [entry.name for entry in find_scans(tmp_path, tmp_path / "out")] == [
        "a.png",
        "b.png",
        "…_Macular Cube 512x128_OD_z.img",
        "two.e2e (series 0)",
        "two.e2e (series 1)",
        "dcm/eye.dcm",
        "mes/frames",
        "png/png",
        "tif/imagej.tif",
        "tif/lzw.TIF",
        "xml/export.xml",
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids these names")
def test_names_stay_text_and_the_report_is_worst_first(small, tmp_path):
    names = ["=1+1.npy", "x<img src=x onerror=alert(1)><!--<script>__SCANS__.npy", "x</script>.npy"]
    (tmp_path / "in" / "x<").mkdir(parents=True)
    for index, name in enumerate(names):
        np.savez(
            tmp_path / "in" / f"{name}.npz",
            volume=small.scan.data[index],
            spacing_um=small.scan.spacing_um,
        )
    run_batch(tmp_path / "in", tmp_path / "out")
    assert summary(tmp_path / "out")[0]["file"] == "'=1+1.npy.npz"
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (
        page.count("<script") == page.count("</script") == 2
        and "<img" not in page
        and "://" not in page
    )
    scans = json.loads(re.search(r'application/json">(.*?)</script>', page, re.S)[1])
    assert {scan[0] for scan in scans} == {f"{name}.npz" for name in names}
    assert [scan[4] for scan in scans] == sorted((scan[4] for scan in scans), reverse=True)
