"""The innermost step of repulsion: one source pushes a block of particles, in vector instructions.

numba does not vectorise this loop by itself, so the formula is written once over whole vectors. It reorders
no sum and calls no maths library: every machine and thread count gives the same bits.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from fluidspark.core.jit import inline

BLOCK = 32
NEAREST = 1e-4  # distances are floored here

# e^x is this series at x/8, squared three times; e^-x is then off by under 1e-6. Past the limit it is nil.
_SERIES = (1 / 680, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0)
_LIMIT = 40.0
_VECTOR = ir.VectorType(ir.FloatType(), BLOCK)

# One item for each dimension. A tuple's length is part of its type, so kernels are compiled for it.
Axes = tuple[int, ...]


class _Lanes:
    """A vector of floats while its code is being generated. Arithmetic on it emits instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _with(self, other: "_Lanes | float") -> tuple[Any, Any]:
        return self.value, other.value if isinstance(other, _Lanes) else _VECTOR([float(other)] * BLOCK)

    def __add__(self, other: "_Lanes | float") -> "_Lanes":
        return _Lanes(self.builder, self.builder.fadd(*self._with(other)))

    def __sub__(self, other: "_Lanes | float") -> "_Lanes":
        return _Lanes(self.builder, self.builder.fsub(*self._with(other)))

    def __mul__(self, other: "_Lanes | float") -> "_Lanes":
        return _Lanes(self.builder, self.builder.fmul(*self._with(other)))

    def inverse(self) -> "_Lanes":
        return _Lanes(self.builder, self.builder.fdiv(*reversed(self._with(1.0))))

    def kept(self, comparison: str, limit: float) -> "_Lanes":
        """Each lane where the comparison with `limit` holds, and `limit` elsewhere."""
        pair = self._with(limit)
        return _Lanes(self.builder, self.builder.select(self.builder.fcmp_ordered(comparison, *pair), *pair))

    def root(self) -> "_Lanes":
        declared = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(self.builder.module, declared, f"llvm.sqrt.v{BLOCK}f32")
        return _Lanes(self.builder, self.builder.call(function, [self.value]))


def _pushes(gaps: list[_Lanes], gamma: _Lanes, cell: list[_Lanes]) -> list[_Lanes]:
    """The field along each axis of a particle, or of a cell with (count, half its variance per axis)."""
    distance = sum((gap * gap for gap in gaps[1:]), gaps[0] * gaps[0]).root().kept(">", NEAREST)
    exponent = (gamma * distance).kept("<", _LIMIT) * (1 / 8)
    growth = exponent * _SERIES[0] + _SERIES[1]
    for coefficient in _SERIES[2:]:
        growth = growth * exponent + coefficient
    for _ in range(3):
        growth = growth * growth
    push = (distance * growth).inverse()
    if cell:
        # Spreading a source adds half its variance times the field's Laplacian, which unlike gravity's is not 0.
        nearness = push * growth
        laplacian = gamma * gamma - (gamma + nearness) * nearness * (len(gaps) - 1)
        push = push * cell[0] * (cell[1] * laplacian + 1.0)
    return [gap * push for gap in gaps]


def _adder(extra_columns: int) -> Any:
    @intrinsic
    def add(_context: Any, axes: Any, block: Any, sources: Any, row: Any, gamma: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def spread(scalar: Any) -> _Lanes:
                index = ir.IntType(32)
                single = builder.insert_element(_VECTOR(ir.Undefined), scalar, index(0))
                mask = ir.VectorType(index, BLOCK)(None)
                return _Lanes(builder, builder.shuffle_vector(single, single, mask))

            count, width = len(axes), len(axes) + extra_columns
            rows, table = (
                context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (1, 2)
            )
            rows = builder.bitcast(rows, _VECTOR.as_pointer())
            table = builder.gep(table, [builder.mul(arguments[3], arguments[3].type(width))])
            source = [spread(builder.load(cgutils.gep(builder, table, column))) for column in range(width)]
            places = [cgutils.gep(builder, rows, place) for place in range(2 * count)]
            held = [_Lanes(builder, builder.load(place, align=4)) for place in places]
            gaps = [held[axis] - source[axis] for axis in range(count)]
            for axis, push in enumerate(_pushes(gaps, spread(arguments[4]), source[count:])):
                builder.store((held[count + axis] + push).value, places[count + axis], align=4)
            return context.get_dummy_value()

        matrix = types.Array(types.float32, 2, "C")
        return types.void(axes, matrix, matrix, types.int64, types.float32), generate

    return add


# Inside a kernel, (axes, block, sources, row, gamma) adds the field of `sources[row]` to the block.
add_particle, add_cell = _adder(0), _adder(2)


@inline
def decay(x: float) -> float:
    """e^-x for one x >= 0, by the same series, with no loop to keep the caller's from being vectorised."""
    y, (a, b, c, d, e, f, g) = min(x, _LIMIT) / 8, _SERIES
    growth = (((((a * y + b) * y + c) * y + d) * y + e) * y + f) * y + g
    growth *= growth
    growth *= growth
    return 1 / (growth * growth)


@inline
def load_block(block: np.ndarray, points: np.ndarray, first: int) -> None:
    """Fill a block's rows: the coordinates of the points from `first` on, then zeros for their field."""
    dimensions = points.shape[1]
    for lane in range(BLOCK):
        for axis in range(dimensions):
            block[axis, lane] = points[min(first + lane, len(points) - 1), axis]
            block[dimensions + axis, lane] = 0
