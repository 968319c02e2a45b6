"""The band of a B-scan that holds the retina, flattened and at a model's own scale."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter

from octlayers.compute import band_kernels
from octlayers.core.errors import InputError
from octlayers.core.scan import Spacing
from octlayers.core.spacing import TYPICAL_AXIAL_UM, TYPICAL_LATERAL_UM, working_spacing
from octlayers.model import intensity

NODE_MULTIPLE = 8  # the network halves the width three times
ROW_MULTIPLE = 16  # and the height four times
_MAX_REACH = 200  # working rows from the centre line within which tissue counts
_BLOCK_UM = 90  # the retina is sought in a coarse image, made of blocks this wide
_SMOOTHING_BLOCKS = 20  # the centre line is smoothed over about this many blocks to each side
# What a step between neighbouring blocks costs the path through the tissue, per squared working
# row. A step of 50 rows costs as much as a fully bright block gains, so the path follows a steep
# retina but does not jump to a bright speck.
_PATH_STIFFNESS = 0.0004
_WINDING_ROWS = 36.0  # the largest lesions draw the tissue a little less far from the smooth line
_MAX_NODES = 1024
_RANK_REACH = 96


@dataclass(frozen=True)
class Frame:
    """How a model wants to see a B-scan.

    Attributes
    ----------
    axial_um, lateral_um
        The size of a working pixel.
    stride
        Working columns per node. Nodes are the columns at which boundaries are inferred.
    above, below
        The least number of working rows kept above and below the retina's centre line.
    transform
        "rank": flattened, with ranked intensities. "fourth-root": as in the authors'
        program, neither flattened nor ranked, with rows counted from the top of the image.
    columns
        For "fourth-root", the fixed number of working columns.
    gamma
        The power to which ranked intensities are raised.
    """

    axial_um: float = TYPICAL_AXIAL_UM
    lateral_um: float = 2 * TYPICAL_LATERAL_UM
    stride: int = 2
    above: int = 72
    below: int = 64
    transform: str = "rank"
    columns: int = 0
    gamma: float = 1.0


@dataclass(frozen=True)
class Band:
    """A working image and the way back to the scan's pixels.

    A *height* is a working row less ``zero_row``. Shape priors are over heights.
    """

    image: np.ndarray  # (working columns, working rows) float32
    zero_row: int
    centre: np.ndarray  # (scan columns,) the scan row at height 0
    row_step: float  # scan rows per working row
    nodes: np.ndarray  # (nodes,) the scan column of each node
    patches: np.ndarray  # (nodes, 3) its working column, and the first and end row worth scoring
    width_um: float
    span: slice | None = None  # the scan's columns that it covers, if not all

    @property
    def column_um(self) -> float:
        """The width of one of the scan's columns."""
        return self.width_um / len(self.centre[self.span or slice(None)])

    def to_heights(self, rows: np.ndarray) -> np.ndarray:
        """Convert scan rows at every scan column to heights."""
        return np.asarray((rows - self.centre) / self.row_step)

    def to_rows(self, heights: np.ndarray) -> np.ndarray:
        """Convert heights at every scan column to scan rows."""
        return np.asarray(heights * self.row_step + self.centre)


def extract(image: np.ndarray, spacing_um: Spacing, frame: Frame) -> Band:
    """Find the retina in one B-scan (rows, columns) and resample it."""
    rows, columns = image.shape
    axial, lateral = working_spacing(image.shape, spacing_um)
    row_step = frame.axial_um / axial
    node_count = columns * lateral / (frame.lateral_um * frame.stride)
    if not 1 / 16 <= row_step <= 16 or node_count > _MAX_NODES or rows / row_step < 32:
        raise InputError(
            f"The model does not fit a scan {rows * axial / 1000:.3g} mm deep and "
            f"{columns * lateral / 1000:.3g} mm wide. Check the spacing, which is in µm, "
            "and the order of the axes."
        )
    codes = intensity.to_codes(image)
    centre, rise, fall = _locate(codes, row_step, lateral)
    counts = band_kernels.histogram(codes, centre, round(_RANK_REACH * row_step), intensity.LEVELS)
    table = intensity.standard_values(intensity.ranks(counts)) ** np.float32(frame.gamma)
    above, below = max(frame.above, round(rise) + 14), max(frame.below, round(fall) + 4)
    if frame.transform == "fourth-root":
        limits = np.clip(np.add.outer((-above, below), centre / row_step), 0, rows / row_step)
        return _unflattened(image, codes, table, limits.astype(np.int64), row_step, lateral, frame)

    height = -(-(above + below) // ROW_MULTIPLE) * ROW_MULTIPLE
    above += (height - above - below) // 2
    count = max(round(node_count / NODE_MULTIPLE), 1) * NODE_MULTIPLE
    shape = count * frame.stride, height
    working = band_kernels.cut_band(codes, table, centre - above * row_step, row_step, shape)
    nodes = (np.arange(count) + 0.5) * columns / count - 0.5
    patch_columns = np.arange(count, dtype=np.int64) * frame.stride + frame.stride // 2
    patches = np.column_stack(np.broadcast_arrays(patch_columns, 0, height))
    return Band(working, above, centre, row_step, nodes, patches, columns * lateral)


def _unflattened(
    image: np.ndarray,
    codes: np.ndarray,
    table: np.ndarray,
    limits: np.ndarray,
    row_step: float,
    lateral: float,
    frame: Frame,
) -> Band:
    """The authors' view: the fourth root of linear intensity, which ranks stand in for.

    ``limits`` (2, scan columns) holds the working rows between which the retina lies.
    """
    top, bottom = int(limits.min()), int(limits.max())
    columns = image.shape[1]
    skipped = 0
    if intensity.is_linear(image) and np.mean(image[::4, ::4] > 1) < 0.1:
        skipped = max(int((top - 1) * row_step), 0)
        part = image[skipped : int((bottom + 2) * row_step) + 2]
        linear = np.where(part <= 1, np.maximum(part, 0), 0.1).astype(np.float32, "C")
        codes = (np.sqrt(np.sqrt(linear, linear), linear) * 65535 + 0.5).astype(np.uint16)
        table = np.arange(65536, dtype=np.float32) / 65535
    starts, shape = np.full(columns, top * row_step - skipped), (frame.columns, bottom - top)
    working = band_kernels.cut_band(codes, table, starts, row_step, shape)
    spread = np.linspace(0, frame.columns - 1, frame.columns // frame.stride)
    patch_columns = np.rint(spread).astype(np.int64)
    nodes = (patch_columns + 0.5) * columns / frame.columns - 0.5
    patches = np.column_stack([patch_columns, *limits[:, np.rint(nodes).astype(int)] - top])
    return Band(working, -top, np.zeros(columns), row_step, nodes, patches, columns * lateral)


def _locate(
    codes: np.ndarray, row_step: float, lateral_um: float
) -> tuple[np.ndarray, float, float]:
    """A smooth line through the tissue, and the working rows of tissue above and below it."""
    rows, columns = codes.shape
    block_rows = min(max(round(4 * row_step), 1), rows // 4)
    block = block_rows / row_step  # in working rows
    blocks = int(np.clip(round(columns * lateral_um / _BLOCK_UM), 4, columns))
    rank = intensity.ranks(np.bincount(codes[::3, ::3].ravel(), minlength=intensity.LEVELS))
    tissue_share = min(130 * row_step / rows, 0.9)
    table = np.clip(1 - (1 - rank) / tissue_share, 0, 1).astype(np.float32)
    bright = uniform_filter(band_kernels.block_means(codes, table, block_rows, blocks), 3)

    score = gaussian_filter1d(bright, 25 / block, axis=1, mode="constant")
    path = band_kernels.brightest_path(score, round(32 / block), _PATH_STIFFNESS * block**2)
    offsets = np.arange(bright.shape[1]) - path[:, None]
    tissue = np.clip((bright - 0.15) / 0.2, 0, 1)
    mass = tissue * _nearness(bright.shape[1], block)[np.abs(offsets)]
    weight = mass.sum(axis=1) + 1e-6
    line = path + (mass * offsets).sum(axis=1) / weight
    weight = np.minimum(weight / np.quantile(weight, 0.6), 1) ** 2
    line = np.clip(smoothed_line(line, weight + 1e-4, block), -len(bright.T), 2 * len(bright.T))

    depths = ((np.arange(bright.shape[1]) - line[:, None]) * block)[bright > 0.25]
    depths = depths[np.abs(depths) < _MAX_REACH]
    places = (np.arange(columns) + 0.5) * blocks / columns - 0.5
    ends = np.r_[2 * line[0] - line[1], line, 2 * line[-1] - line[-2]]
    centre = (np.interp(places, np.arange(-1, blocks + 1), ends) + 0.5) * block_rows - 0.5
    return centre, -float(depths.min(initial=0)), float(depths.max(initial=0))


def _nearness(count: int, block: float) -> np.ndarray:
    """The weight of tissue at each number of blocks above or below the path."""
    return np.exp(-((np.arange(count) * block / 150) ** 4))


def smoothed_line(line: np.ndarray, weight: np.ndarray, block: float) -> np.ndarray:
    """The line without its lesions. It is followed closely only if the eye itself winds.

    It has a point every 90 µm, in units of ``block`` working rows.
    """

    def miss(curve: np.ndarray) -> float:
        return float(np.quantile(np.abs(curve - line)[weight > 0.5], 0.9) * block)

    smooth = _local_parabolas(line, weight, _SMOOTHING_BLOCKS)
    if miss(smooth) < _WINDING_ROWS:
        return smooth
    close = _local_parabolas(line, weight, _SMOOTHING_BLOCKS / 4)
    return close if miss(close) < _WINDING_ROWS / 3 else smooth


def _local_parabolas(values: np.ndarray, weight: np.ndarray, blocks: float) -> np.ndarray:
    """Smooth by weighted local parabolas, which follow a curved eye to its ends."""
    kernels = _moment_kernels(len(values), blocks)
    moments = (kernels @ weight).T
    normal = moments[:, [[0, 1, 2], [1, 2, 3], [2, 3, 4]]]
    normal += np.diag([0, 1e-4, 0.02]) * moments[:, :1, None]
    targets = (kernels[:3] @ (weight * values)).T
    return np.asarray(np.linalg.solve(normal, targets[..., None])[:, 0, 0])


@lru_cache(maxsize=8)
def _moment_kernels(count: int, blocks: float) -> np.ndarray:
    distance = np.subtract.outer(np.arange(count), np.arange(count)) / blocks
    return np.stack([np.exp(-0.5 * distance**2) * distance**power for power in range(5)])
