"""A matrix product for few, long rows, written in LLVM's vectors.

Each input row is named by its offset, so a convolution needs no copy of its patches. At these
shapes BLAS spends much of its time packing, and is slower: ``benchmarks/tiles.py`` times both.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from octlayers.compute.jit import helper

LANES = 16 if binding.get_host_cpu_features().get("avx512f") else 8
# A tile's sums, inputs and weight just fill the 16 registers of AVX2.
_HEIGHT, _VECTORS = 4, 3


@intrinsic(prefer_literal=True)
def _tile(
    typing: Any, weights: Any, source: Any, offsets: Any, out: Any, top: Any, left: Any, wide: Any
) -> Any:
    """One tile of ``product``, summed in registers. It is ``wide`` vectors wide, a constant."""
    parts = range(wide.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        weights, source, offsets, out = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:4], values, strict=False)
        )
        top, left = values[4:6]
        vector, taps = ir.VectorType(ir.FloatType(), LANES), offsets.nitems
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)

        def vector_at(array: Any, start: Any, part: int) -> Any:
            index = builder.add(builder.add(start, left), left.type(part * LANES))
            return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

        lines = [builder.add(top, top.type(line)) for line in range(_HEIGHT)]
        sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in parts] for _ in lines]
        with cgutils.for_range(builder, taps) as loop:
            start = builder.load(builder.gep(offsets.data, [loop.index]))
            inputs = [builder.load(vector_at(source, start, p), align=4) for p in parts]
            for line, own in zip(lines, sums, strict=True):
                index = builder.add(builder.mul(line, taps), loop.index)
                weight = builder.load(builder.gep(weights.data, [index]))
                weight = builder.insert_element(vector(None), weight, ir.IntType(32)(0))
                weight = builder.shuffle_vector(weight, weight, zeros)
                for total, value in zip(own, inputs, strict=True):
                    term = builder.fmul(weight, value, flags=["contract"])
                    builder.store(
                        builder.fadd(builder.load(total), term, flags=["contract"]), total
                    )
        width = builder.extract_value(out.shape, 1)
        for line, own in zip(lines, sums, strict=True):
            for part, total in enumerate(own):
                builder.store(
                    builder.load(total), vector_at(out, builder.mul(line, width), part), 4
                )
        return context.get_dummy_value()

    return types.void(weights, source, offsets, out, types.intp, types.intp, wide), generate


@helper()
def product(
    weights: np.ndarray, source: np.ndarray, offsets: np.ndarray, width: int, out: np.ndarray
) -> None:
    """out[i, j] = sum over t of weights[i, t] * source.flat[offsets[t] + j], for j < ``width``.

    The matrices are C-ordered float32, ``weights`` is whole tiles, and ``width`` whole vectors.
    """
    for left in range(0, width, _VECTORS * LANES):
        for top in range(0, len(weights), _HEIGHT):
            if width - left == LANES:
                _tile(weights, source, offsets, out, top, left, 1)
            elif width - left == 2 * LANES:
                _tile(weights, source, offsets, out, top, left, 2)
            else:
                _tile(weights, source, offsets, out, top, left, _VECTORS)


def whole_tiles(weights: np.ndarray) -> np.ndarray:
    """``weights`` with rows of zeros added."""
    padded = np.zeros((-(-len(weights) // _HEIGHT) * _HEIGHT, weights.shape[1]), np.float32)
    padded[: len(weights)] = weights
    return padded
