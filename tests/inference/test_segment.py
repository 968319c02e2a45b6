from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.ndimage import map_coordinates, zoom

import octlayers
from octlayers import InputError, Scan
from octlayers.training.degrade import blacked_out
from octlayers.training.phantom import phantom, sample, sample_path

MODELS = ["macula", "gaussian"]


@pytest.fixture(scope="module")
def line():
    scan = phantom(2, (3, 208, 384)).scan
    return Scan(np.pad(scan.data[1], ((100, 100), (0, 0))), scan.spacing_um)


@pytest.fixture(scope="module")
def plain(line):
    return octlayers.segment(line)


@pytest.mark.parametrize("model", MODELS)
def test_the_sample_is_segmented(model):
    example = octlayers.read_labelled(sample_path())
    accuracy = octlayers.evaluate([example], model)
    assert len(example.names) == 9 and accuracy.error_um < 4.5 and accuracy.missed < 0.02


def test_the_sample_is_the_generators():
    difference = octlayers.read(sample_path()).data.astype(int) - sample().scan.data
    assert np.mean(difference != 0) < 1e-4


def test_result_has_the_public_form(small, result):
    assert result.boundaries.shape == result.std.shape == result.confidence.shape == (5, 8, 192)
    assert result.boundaries.dtype == np.float32 and set(np.unique(result.confidence)) <= {0, 1, 2}
    assert result.expected_error_um.shape == result.abnormality.shape == (5,)
    assert result.term("mutual_information").shape == (5, 8, 192)
    assert result.converged.all() and np.nanmin(result.std) > 0


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_boundaries_never_cross(small, model, seed):
    rng = np.random.default_rng(seed)
    image = small.scan.data[seed].astype(float) + rng.normal(0, 15 * seed, (176, 192))
    image[:, rng.integers(192, size=9)], image[:, rng.integers(192, size=9)] = (
        image.min(),
        image.max(),
    )
    rows = octlayers.segment(Scan(image, small.scan.spacing_um), model).boundaries
    assert np.isfinite(rows).mean() > 0.5 and not (np.diff(rows, axis=1) < 0).any()


@pytest.mark.parametrize(
    "change",
    [
        lambda image: image.astype(np.uint16) * 257,
        lambda image: (image / 255.0) ** 4,
        lambda image: np.log((image / 255.0) ** 4 + 1e-6).astype(np.float32),
        lambda image: (image.astype(np.int16) - 100).astype(">i2"),
        lambda image: np.where(np.arange(408)[:, None] < 90, 255, image).astype(np.uint8),
        lambda image: np.where(np.arange(408)[:, None] < 90, np.nan, image),
    ],
    ids=["16 bit", "linear", "log", "signed big-endian", "white padding", "NaN padding"],
)
def test_intensity_scale_and_padding_do_not_matter(line, plain, change):
    found = octlayers.segment(line.replace(array=change(line.data)))
    assert np.abs(found.boundaries - plain.boundaries).mean() < 0.1


@pytest.mark.parametrize("factors", [(2, 1), (0.6, 1), (1, 0.4), (1.5, 2.5)])
def test_other_pixel_sizes_are_reported_in_their_own_pixels(line, plain, factors):
    image = zoom(line.data[0], factors, order=1, grid_mode=True, mode="nearest")
    down, across = np.divide(image.shape, line.data.shape[1:])
    found = octlayers.segment(Scan(image, (None, 3.87 / down, line.spacing_um[2] / across)))
    rows = (
        zoom(found.boundaries[0], (1, 1 / across), order=1, grid_mode=True, mode="nearest") + 0.5
    ) / down - 0.5
    assert np.abs(rows - plain.boundaries[0]).mean() < 0.35


def test_a_steep_curved_retina_is_followed(line, plain):
    drop = 260 * np.linspace(-1, 1, 384) ** 2 - 60 * np.linspace(-1, 1, 384)
    rows, columns = np.mgrid[:600, :384]
    image = map_coordinates(line.data[0], [rows + drop - 230, columns], order=1)
    found = octlayers.segment(Scan(image, line.spacing_um)).boundaries
    assert np.abs(found + drop - 230 - plain.boundaries).mean() < 0.5


def test_a_short_gap_is_bridged_with_more_doubt_and_a_long_one_left(line, plain):
    short, long = (
        octlayers.segment(line.replace(array=blacked_out(line.data[0], 60, width)))
        for width in (25, 100)
    )
    assert np.abs(short.boundaries - plain.boundaries)[..., 60:85].mean() < 2
    assert short.std[..., 65:80].mean() > 1.3 * plain.std[..., 65:80].mean()
    assert (
        np.isnan(long.boundaries[..., 70:150]).all()
        and np.isfinite(long.boundaries[..., 180:]).all()
    )
    assert "No usable retina" in long.notes[-1] and (long.confidence[..., 70:150] == 2).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["black", "white", "noise", "nan"])
def test_a_blank_image_has_no_boundaries(model, kind):
    noise = np.random.default_rng(0).normal(size=(496, 512))
    image = {"black": 0 * noise, "white": 0 * noise + 255, "noise": noise, "nan": noise * np.nan}[
        kind
    ]
    found = octlayers.segment(Scan(image), model)
    assert np.isnan(found.boundaries).all() and np.isnan(found.expected_error_um).all()
    assert "No usable retina" in found.notes[-1]


@pytest.mark.parametrize("folded", [False, True])
def test_a_retina_that_leaves_the_top_edge_is_left_out_there(line, folded):
    rise = np.clip(np.arange(384) - 150, 0, None) * 0.9
    rows, columns = np.mgrid[:300, :384]
    image = map_coordinates(line.data[0], [rows + 110 + rise, columns], order=1)
    if folded:
        image = np.maximum(
            image, map_coordinates(line.data[0], [110 + rise - rows, columns], order=1)
        )
    found = octlayers.segment(Scan(image, line.spacing_um)).boundaries
    assert np.isfinite(found[..., :150]).all() and np.isnan(found[..., 260:]).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("turn", ["flip", "left", "right"])
def test_a_turned_scan_is_named_and_can_be_mended(line, model, turn):
    image = line.data[0]
    scan = Scan({"flip": image[::-1], "left": image.T, "right": image[::-1].T}[turn])
    with pytest.raises(octlayers.OrientationError, match=r"upside down|on its side") as caught:
        octlayers.segment(scan, model)
    np.testing.assert_array_equal(scan.reoriented(caught.value.turn).data[0], image)


def test_some_bscans_alone_equal_those_of_the_volume(small, result):
    one = octlayers.segment(small.scan, bscans=[3])
    assert (
        one.segmented.tolist() == [False, False, False, True, False]
        and np.isnan(one.boundaries[0]).all()
    )
    both = octlayers.segment(small.scan, bscans=[1], previous=one)
    np.testing.assert_allclose(both.boundaries[[1, 3]], result.boundaries[[1, 3]], atol=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_the_joint_prior_couples_the_volume(model):
    scan = phantom(3, (9, 176, 192), "OS").scan
    joint, alone = (octlayers.segment(scan, model, prior=prior) for prior in ("joint", "bscan"))
    assert (
        set(joint.priors) == {"joint"}
        and 0 < np.nanmean(np.abs(joint.boundaries - alone.boundaries)) < 0.5
    )


def test_progress_is_reported_and_cancels(small):
    seen = []
    octlayers.segment(small.scan, progress=seen.append)
    assert seen == sorted(seen) and (seen[0], seen[-1]) == (0, 1)

    def cancel(fraction):
        if fraction > 0:
            raise octlayers.Cancelled

    with pytest.raises(octlayers.Cancelled):
        octlayers.segment(small.scan, progress=cancel)


def test_threads_may_segment_at_once(small, line):
    jobs = [(scan, model) for scan in (small.scan, line) for model in MODELS] * 2
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda job: octlayers.segment(*job), jobs))
    for job, found in zip(jobs, together, strict=True):
        np.testing.assert_array_equal(found.boundaries, octlayers.segment(*job).boundaries)


def test_an_unknown_spacing_is_said_to_be_assumed(line):
    assert "axial spacing is unknown" in octlayers.segment(Scan(line.data)).notes[0]


@pytest.mark.parametrize("shape", [(32, 8), (40, 2000), (3000, 9)])
@pytest.mark.parametrize("model", MODELS)
def test_odd_sizes_give_a_result(shape, model):
    image = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    assert octlayers.segment(Scan(image), model).boundaries.shape == (1, 8, shape[1])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda scan: Scan(np.zeros(100)), "dimensions"),
        (lambda scan: Scan(np.zeros((2, 2, 50, 50))), "dimensions"),
        (lambda scan: Scan(np.zeros((0, 50, 50))), "too small"),
        (lambda scan: Scan(np.full((50, 50), "a")), "real numbers"),
        (lambda scan: Scan(scan.data, (1, 2)), "three numbers"),
        (lambda scan: Scan(scan.data, (1, -2, 3)), "positive"),
        (lambda scan: Scan(scan.data, laterality="both"), "OD or OS"),
        (lambda scan: Scan(scan.data, pattern="spiral"), "raster, line or circle"),
        (lambda scan: octlayers.segment(scan.data), "takes a Scan"),
        (lambda scan: octlayers.segment(scan, "nothing"), "no such model"),
        (lambda scan: octlayers.segment(scan, sample_path()), "not an octlayers model"),
        (lambda scan: octlayers.segment(scan, backend="tpu"), "auto, cpu or cuda"),
        (lambda scan: octlayers.segment(scan, bscans=[5]), "from 0 to 4"),
        (
            lambda scan: octlayers.segment(scan.replace(spacing_um=(0.1, 0.004, 0.01))),
            "does not fit",
        ),
        (lambda scan: octlayers.segment(scan.select([0]), prior="joint"), "joint prior needs"),
    ],
)
def test_bad_input_names_its_cause(small, call, cause):
    with pytest.raises(InputError, match=cause):
        call(small.scan)
