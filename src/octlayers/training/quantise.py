"""Turn a trained network's sums into integer ones, which a CPU does about twice as fast."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import onnx

from octlayers.compute.onnx_runtime import runtime
from octlayers.model.band import Band

_MOST_BANDS = 48  # that are run to find the range of each layer's values
_WEIGHT_STEPS = 64  # to either side of 0, under ``reduce_range``
_FIRST_HEAD = "/rows/"  # rounding would show in the boundaries, so the heads keep their floats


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
        return path.read_bytes()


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
