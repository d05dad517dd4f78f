"""The innermost steps of the pair kernels, in vector instructions, which LLVM fits to the processor.

LLVM would not find them by itself in loops this short. Each step comes after a plain twin, which says what it computes
and takes its place where numba is switched off.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8  # as quick as 16 for large radii, and quicker for small ones
FIELDS = 4  # radii whose counts share a word, with 16 bits each
_DOUBLES, _SINGLES = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.FloatType(), LANES)


def _integers(bits: int, count: int = LANES) -> Any:
    return ir.VectorType(ir.IntType(bits), count)


class _Writer:
    """Writes the instructions of one step."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def address(self, kind: Any, array: Any, index: Any, stride: int = 1, offset: int = 0) -> Any:
        index = self.builder.add(self.builder.mul(index, index.type(stride)), index.type(offset))
        return self.builder.gep(self.context.make_array(kind)(self.context, self.builder, array).data, [index])

    def load(self, vector: Any, address: Any) -> Any:
        return self.builder.load(self.builder.bitcast(address, vector.as_pointer()), align=4)

    def store(self, values: Any, address: Any) -> None:
        self.builder.store(values, self.builder.bitcast(address, values.type.as_pointer()), align=4)

    def in_all_lanes(self, number: Any) -> Any:
        in_first = self.builder.insert_element(ir.VectorType(number.type, LANES)(None), number, ir.IntType(32)(0))
        return self.builder.shuffle_vector(in_first, in_first, _integers(32)(None))

    def sum_of_squares(self, steps: list[Any]) -> Any:
        total, *squares = (self.builder.fmul(step, step) for step in steps)
        for square in squares:
            total = self.builder.fadd(total, square)
        return total


def _plain_outcomes(lanes: Any, points: Any, groups: Any, candidates: Any, limits: Any, tally: Any) -> None:
    """Add to each lane, in the rows of each candidate's groups, a word that tells within which radii it lies."""
    for candidate in candidates:
        squared = sum((values - at) ** 2 for values, at in zip(lanes, points[candidate], strict=True))
        for labels in groups:
            tally[labels[candidate]] += np.less_equal.outer(squared, limits).astype(np.uint16).view(np.uint64).ravel()


@intrinsic
def _outcomes(context: Any, lanes: Any, points: Any, groups: Any, candidates: Any, limits: Any, tally: Any) -> Any:
    """All is read before anything is written, since a processor may let no read pass a write to an unknown place."""
    words = _integers(64)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        writer, additions = _Writer(context, builder), []
        for place in cgutils.unpack_tuple(builder, args[3]):
            steps = []
            for axis in range(len(lanes)):
                values = writer.address(lanes.dtype, builder.extract_value(args[0], axis), place.type(0))
                at = builder.load(writer.address(points, args[1], place, len(lanes), axis))
                steps.append(builder.fsub(writer.load(_DOUBLES, values), writer.in_all_lanes(at)))
            squared, outcomes, word = writer.sum_of_squares(steps), words(None), 0
            # The radii increase, so the smallest that holds the candidate decides the whole word.
            for k in reversed(range(FIELDS)):
                word += 1 << 16 * k
                is_within = builder.fcmp_ordered("<=", squared, writer.in_all_lanes(builder.extract_value(args[4], k)))
                outcomes = builder.select(is_within, words([word] * LANES), outcomes)
            for labels in cgutils.unpack_tuple(builder, args[2]):
                group = builder.zext(builder.load(writer.address(groups.dtype, labels, place)), place.type)
                additions.append((writer.address(tally, args[5], group, LANES), outcomes))
        for row, outcomes in additions:
            writer.store(builder.add(writer.load(words, row), outcomes), row)

    return types.void(lanes, points, groups, candidates, limits, tally), generate


def _plain_fields(word: Any, counts: Any, place: int) -> None:
    """Add the four counts of a word to those from `place` on."""
    counts[place : place + FIELDS] += np.array([word], np.uint64).view(np.uint16)


@intrinsic
def _fields(context: Any, word: Any, counts: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        writer, wide = _Writer(context, builder), _integers(32, FIELDS)
        first, narrow = writer.address(counts, args[1], args[2]), builder.bitcast(args[0], _integers(16, FIELDS))
        writer.store(builder.add(writer.load(wide, first), builder.zext(narrow, wide)), first)

    return types.void(types.uint64, counts, types.int64), generate


def _plain_run(axes: Any, begin: int, end: int, origin: Any, scale: float, lists: Any, count: int) -> int:
    """List the cells [begin, end), with their steps from `origin`, after `count` others; return the new count.

    In a volume only the distance is taken from the steps, so y and z share the second.
    """
    (x, y, z), (other, across, up) = axes, lists
    cells = np.arange(begin, end)
    places = slice(count, count + len(cells))
    rise = y[cells] - origin[1] if z is None else np.sqrt((y[cells] - origin[1]) ** 2 + (z[cells] - origin[2]) ** 2)
    other[places], across[places], up[places] = cells, (x[cells] - origin[0]) * scale, rise * scale
    return count + len(cells)


@intrinsic
def _run(context: Any, axes: Any, begin: Any, end: Any, origin: Any, scale: Any, lists: Any, count: Any) -> Any:
    """Whole vectors are quicker than an exact count, so all arrays need `LANES` spare places at their end."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        writer, low, high, before = _Writer(context, builder), args[1], args[2], args[6]
        with cgutils.for_range_slice(builder, low, high, low.type(LANES)) as (cell, _):
            across, up, *deep = (
                builder.fsub(
                    writer.load(_DOUBLES, writer.address(kind, builder.extract_value(args[0], axis), cell)),
                    writer.in_all_lanes(builder.extract_value(args[3], axis)),
                )
                for axis, kind in enumerate(axes)
                if kind != types.none
            )
            if deep:
                name, root = f"llvm.sqrt.v{LANES}f64", ir.FunctionType(_DOUBLES, [_DOUBLES])
                squared = writer.sum_of_squares([up, *deep])
                up = builder.call(cgutils.get_or_insert_function(builder.module, root, name), [squared])
            cells = builder.add(
                writer.in_all_lanes(builder.trunc(cell, ir.IntType(32))), _integers(32)(list(range(LANES)))
            )
            steps = (
                builder.fptrunc(builder.fmul(step, writer.in_all_lanes(args[4])), _SINGLES) for step in (across, up)
            )
            place = builder.add(before, builder.sub(cell, low))
            for index, values in enumerate([cells, *steps]):
                writer.store(values, writer.address(lists[index], builder.extract_value(args[5], index), place))
        n_cells = builder.select(builder.icmp_signed(">", high, low), builder.sub(high, low), low.type(0))
        return builder.add(before, n_cells)

    return types.int64(axes, types.int64, types.int64, origin, scale, lists, types.int64), generate


def _plain_parabola(radii: Any, low: Any, run: int, d: float, h: float, weight: float, sums: Any, row: int) -> None:
    """Add weight·(h² - (r - d)²), if positive, for `run` radii from `low` on, to a `row` of the flattened `sums`."""
    sums.reshape(-1)[row + low : row + low + run] += weight * np.maximum(h * h - (radii[low : low + run] - d) ** 2, 0)


@intrinsic
def _parabola(context: Any, radii: Any, low: Any, run: Any, d: Any, h: Any, weight: Any, sums: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        writer, start, zeros = _Writer(context, builder), args[1], _DOUBLES(None)
        distance, width, factor = map(writer.in_all_lanes, args[3:6])
        with cgutils.for_range_slice(builder, start, builder.add(start, args[2]), start.type(LANES)) as (place, _):
            gap = builder.fsub(writer.load(_DOUBLES, writer.address(radii, args[0], place)), distance)
            height = builder.fsub(builder.fmul(width, width), builder.fmul(gap, gap))
            height = builder.select(builder.fcmp_ordered(">", height, zeros), height, zeros)
            total = writer.address(sums, args[6], builder.add(args[7], place))
            writer.store(builder.fadd(writer.load(_DOUBLES, total), builder.fmul(factor, height)), total)

    return types.void(radii, *[types.int64] * 2, *[types.float64] * 3, sums, types.int64), generate


add_outcomes = _plain_outcomes if numba.config.DISABLE_JIT else _outcomes
add_fields = _plain_fields if numba.config.DISABLE_JIT else _fields
add_parabola = _plain_parabola if numba.config.DISABLE_JIT else _parabola
list_run = _plain_run if numba.config.DISABLE_JIT else _run
