"""The joint prior's lean forms give what the plain ones do."""

import io
import tracemalloc
from contextlib import closing

import numpy as np
import pytest

import octlayers
from octlayers.core.errors import Cancelled
from octlayers.inference.joint.spool import Spool
from octlayers.inference.stages.shape_update import ShapeUpdate
from octlayers.model.raster_shape import RasterShape
from octlayers.model.shape import Shape, VolumePrior


def volume_prior(rank):
    rng = np.random.default_rng(0)
    shape = Shape(rng.normal(size=(4 * 6, 3)), rng.normal(size=(4 * 6, 3, rank)), 0.3)
    return VolumePrior(shape, 4, 6000.0, 5000.0)


def test_the_raster_update_equals_the_plain_one():
    prior, rng = volume_prior(5), np.random.default_rng(1)
    places = np.linspace(3500, -3500, 9), np.array([-4000.0, -900, -850, 0, 1700, 2500, 2600])
    plain, lean = prior.place(*places), RasterShape.place(prior, *places)
    expected, found = ShapeUpdate(plain, 6.0), ShapeUpdate(lean, 6.0)
    values, variance = rng.normal(size=(63, 3)), rng.uniform(0.1, 4, (63, 3))
    pairs = [
        (lean.mean, plain.mean),
        (lean.links, plain.links),
        (found.regress(values, variance), expected.regress(values, variance)),
        (found.variance, expected.variance),
        (found.posterior_variance, expected.posterior_variance),
        *(
            (getattr(found, name)(values[..., None]), getattr(expected, name)(values[..., None]))
            for name in ("solve", "predict", "energy")
        ),
    ]
    for one, other in pairs:
        np.testing.assert_allclose(one, other, atol=1e-9)


def test_the_raster_update_never_holds_the_modes_at_every_point():
    prior, nodes, bscans = volume_prior(32), 20, 200
    tracemalloc.start()
    shape = RasterShape.place(prior, np.linspace(-3e3, 3e3, nodes), np.linspace(-2e3, 2e3, bscans))
    update = ShapeUpdate(shape, 6.0)
    update.solve(update.regress(shape.mean, update.posterior_variance)[..., None])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < bscans * nodes * 3 * 32 * 8


class SmallDisk(io.BytesIO):
    """Room for 300 bytes: the write that reaches the end is short, and later ones fail."""

    def write(self, data):
        if self.tell() >= 300:
            raise OSError(28, "No space left on device")
        return super().write(bytes(data)[: 300 - self.tell()])


def no_folder(**_):
    raise FileNotFoundError("No usable temporary directory found")


@pytest.mark.parametrize("file", [None, lambda **_: SmallDisk(), no_folder])
def test_a_spool_gives_back_what_it_was_given(file, monkeypatch):
    if file:
        monkeypatch.setattr("tempfile.TemporaryFile", file)
    arrays = [np.random.default_rng(rows).random((2, 5, rows), np.float32) for rows in (4, 7, 3)]
    with closing(Spool()) as spool:
        for one in arrays:
            spool.append(one)
        for index in (2, 0, 1, 0):
            np.testing.assert_array_equal(spool[index], arrays[index])


def test_a_spool_holds_nothing_in_memory():
    tracemalloc.start()
    with closing(Spool()) as spool:
        for value in range(20):
            spool.append(np.full(100_000, value, np.float32))
        held = tracemalloc.get_traced_memory()[0]
        assert spool[13][-1] == 13
    tracemalloc.stop()
    assert held < 400_000


def test_the_joint_stage_reports_progress_and_can_be_cancelled(small):
    seen = []
    octlayers.segment(small.scan, prior="joint", progress=seen.append)
    assert seen == sorted(seen) and seen[-1] == 1 and sum(0.5 < one < 1 for one in seen) > 10

    def cancel(fraction):
        if fraction > 0.7:
            raise Cancelled

    with pytest.raises(Cancelled):
        octlayers.segment(small.scan, prior="joint", progress=cancel)
