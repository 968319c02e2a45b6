"""Turn a trained network's sums into integer ones, which a CPU does about twice as fast."""

from __future__ import annotations

import copy
import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import onnx

from octlayers.compute.onnx_runtime import runtime
from octlayers.model.band import Band

_MOST_BANDS = 48  # that are run to find the range of each layer's values
_WEIGHT_STEPS = 64  # to either side of 0, under ``reduce_range``
_FIRST_HEAD = "/rows/"  # rounding would show in the boundaries, so the heads keep their floats
# Put the channels last, repeat each pixel and then each line, and put the channels back.
# A 0 in a shape keeps that axis.
_DOUBLING = (
    ("Transpose", [0, 2, 3, 1]),
    ("Reshape", [0, 0, 0, 1, -1]),
    ("Tile", [1, 1, 1, 2, 1]),
    ("Reshape", [0, 0, 1, -1, 0]),
    ("Tile", [1, 1, 2, 1, 1]),
    ("Reshape", [0, -1, 1, 0, 0]),
    ("Squeeze", [2]),
    ("Transpose", [0, 3, 1, 2]),
)


class _Bands:
    """Feeds the quantiser."""

    def __init__(self, bands: Sequence[Band]) -> None:
        chosen = np.unique(np.linspace(0, len(bands) - 1, _MOST_BANDS).astype(int))
        self._inputs = ({"band": bands[index].image[None, None]} for index in chosen)

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self._inputs, None)


def quantised(network: bytes, bands: Sequence[Band]) -> bytes:
    """The ONNX ``network`` with 8-bit values, whose ranges suit the training ``bands``."""
    runtime()
    from onnxruntime import quantization

    graph = onnx.load_from_string(network)
    trunk = _trunk(graph)
    kernels = {node.input[1] for node in trunk if node.op_type == "Conv"}
    for tensor in graph.graph.initializer:
        if tensor.name in kernels:
            tensor.raw_data = _rounded(onnx.numpy_helper.to_array(tensor)).astype("<f4").tobytes()
    with tempfile.TemporaryDirectory() as folder, _without_advice():
        path = Path(folder) / "network.onnx"
        quantization.quantize_static(
            graph,
            path,
            _Bands(bands),
            nodes_to_quantize=[node.name for node in trunk],
            per_channel=True,
            activation_type=quantization.QuantType.QUInt8,
            reduce_range=True,  # weights of 7 bits: with 8, sums overflow on CPUs without VNNI
        )
        return with_quick_doubling(path.read_bytes())


def with_quick_doubling(integers: bytes) -> bytes:
    """The same network, with each 8-bit picture doubled by copying whole pixels.

    ONNX Runtime keeps such pictures with their channels last, and then resizes them a byte at a
    time. That would take an eighth of the network's time.
    """
    model = onnx.load_from_string(integers)
    makers, nodes = {name: node for node in model.graph.node for name in node.output}, []
    for node in model.graph.node:
        resize = makers.get(node.input[0]) if node.op_type == "QuantizeLinear" else None
        if resize and resize.op_type == "Resize":
            nodes += _doubling(makers[resize.input[0]].input[0], node.output[0])
        else:
            nodes.append(node)
    needed, kept = {output.name for output in model.graph.output}, []
    for node in reversed(nodes):
        if needed.intersection(node.output):
            needed.update(node.input)
            kept.append(copy.deepcopy(node))
    del model.graph.node[:]
    model.graph.node.extend(reversed(kept))
    return bytes(model.SerializeToString())


def _doubling(source: str, target: str) -> list[onnx.NodeProto]:
    nodes, names = [], [source, *(f"{target}/{step}" for step in range(1, len(_DOUBLING))), target]
    for (kind, numbers), (before, after) in zip(_DOUBLING, pairwise(names), strict=True):
        if kind == "Transpose":
            nodes.append(onnx.helper.make_node(kind, [before], [after], perm=numbers))
        else:
            nodes.append(onnx.helper.make_node("Constant", [], [f"{after}/by"], value_ints=numbers))
            nodes.append(onnx.helper.make_node(kind, [before, f"{after}/by"], [after]))
    return nodes


def _trunk(graph: onnx.ModelProto) -> list[onnx.NodeProto]:
    """The nodes between the first convolution, which sees the image, and the heads."""
    nodes = list(graph.graph.node)
    first = next(index for index, node in enumerate(nodes) if node.op_type == "Relu")
    end = next(index for index, node in enumerate(nodes) if node.name.startswith(_FIRST_HEAD))
    return nodes[first + 1 : end]


def _rounded(weights: np.ndarray) -> np.ndarray:
    """(outputs, inputs, rows, columns) weights on the quantiser's steps, keeping each kernel's sum.

    Neighbouring pixels are alike, so errors that cancel within a kernel hardly show.
    """
    kernels = weights.reshape(*weights.shape[:2], -1).astype(float)
    step = np.maximum(np.abs(kernels).max(axis=(1, 2), keepdims=True), 1e-30) / _WEIGHT_STEPS
    whole, rest = np.divmod(kernels / step, 1)
    places = np.argsort(np.argsort(-rest, axis=2), axis=2)
    whole += places < np.rint(rest.sum(axis=2, keepdims=True))
    return np.asarray(whole * step).reshape(weights.shape)


@contextmanager
def _without_advice() -> Iterator[None]:
    """The quantiser advises a preparation that the exporter has done."""

    def is_news(record: logging.LogRecord) -> bool:
        return "pre-processing" not in record.getMessage()

    root, handler = logging.getLogger(), logging.NullHandler()
    root.addHandler(handler)  # without one, its call would configure the caller's logging
    root.addFilter(is_news)
    try:
        yield
    finally:
        root.removeFilter(is_news)
        root.removeHandler(handler)
