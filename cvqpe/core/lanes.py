"""A SIMD vector type for numba, which the compiled kernels share. Importing this imports numba.

LLVM does not vectorise a short inner loop across a sparse row by itself, so kernels use explicit vectors. A
vector's width is the length of a tuple, which is part of a function's type: each width is compiled and
cached separately, and LLVM splits vectors that are wider than the processor's.

numba's disk cache does not notice a change to this file, so delete the `*.nbi` files after one.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from cvqpe.core.aligned import TILE_BYTES

_FUSE = ("contract",)  # allow fused multiply-adds, but no other fast-math rewriting
_REGISTER_BITS = 512


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep the result on disk, and release the GIL."""
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # numba found no folder to keep its cache in
        return numba.njit(nogil=True)(function)


class Lanes(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: Lanes) -> Any:
    """The address of vector number arguments[1] in the contiguous array arguments[0]. Unchecked."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    element = builder.gep(data, [builder.mul(index, index.type(lanes.width))])
    return builder.bitcast(element, context.get_value_type(lanes).as_pointer())


@intrinsic
def tile_width(_: Any, like: Any) -> Any:
    """The `width` tuple for one tile of the array `like`. It is built here, as passing it from Python is slow."""
    width = types.UniTuple(types.intp, 8 * TILE_BYTES // like.dtype.bitwidth)

    def generate(context: Any, *_: Any) -> Any:
        return ir.Constant(context.get_value_type(width), None)

    return width(like), generate


@intrinsic
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """Vector number `index` of `array`."""
    lanes = Lanes(array.dtype, len(width))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, lanes), align=4)

    return lanes(array, index, width), generate


def _shuffled(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


@intrinsic
def load_flipped(_: Any, array: Any, index: Any, mask: Any, width: Any) -> Any:
    """The vector whose lane j is array[(index·width + j) XOR mask]. The width is a multiple of a register's."""
    lanes = Lanes(array.dtype, len(width))
    piece = Lanes(array.dtype, _REGISTER_BITS // array.dtype.bitwidth)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # The mask's high bits choose which registers are loaded, and its low bits swap lanes within them.
        data = context.make_array(array)(context, builder, arguments[0]).data
        start, flips = (context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2))
        whole = start.type
        start = builder.xor(builder.mul(start, whole(lanes.width)), builder.and_(flips, whole(-piece.width)))
        pointer = context.get_value_type(piece).as_pointer()
        pieces = [
            builder.load(builder.bitcast(builder.gep(data, [builder.xor(start, whole(offset))]), pointer), align=4)
            for offset in range(0, lanes.width, piece.width)
        ]
        while len(pieces) > 1:
            both = list(range(2 * pieces[0].type.count))
            pieces = [_shuffled(builder, pieces[k], pieces[k + 1], both) for k in range(0, len(pieces), 2)]
        slot = cgutils.alloca_once_value(builder, pieces[0])

        def any_of(bits: int) -> Any:
            return builder.if_then(cgutils.is_not_null(builder, builder.and_(flips, whole(bits))))

        with any_of(piece.width - 1):
            for bit in (1 << k for k in range(piece.width.bit_length() - 1)):
                with any_of(bit):
                    vector = builder.load(slot)
                    builder.store(_shuffled(builder, vector, vector, [j ^ bit for j in range(lanes.width)]), slot)
        return builder.load(slot)

    return lanes(array, index, mask, width), generate


@intrinsic
def parity(_: Any, bits: Any) -> Any:
    """1 if an odd number of bits are set, else 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.and_(builder.ctpop(arguments[0]), arguments[0].type(1))

    return bits(bits), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Overwrite vector number `index` of `array`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, vector), align=4)
        return context.get_dummy_value()

    return types.void(array, index, vector), generate


@intrinsic
def zeros(_: Any, like: Any, width: Any) -> Any:
    """A vector of zeros, of the element type of the array `like`."""
    lanes = Lanes(like.dtype, len(width))

    def generate(context: Any, *_: Any) -> Any:
        return ir.Constant(context.get_value_type(lanes), None)

    return lanes(like, width), generate


@intrinsic
def negative(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fneg(arguments[0])

    return vector(vector), generate


@intrinsic
def add_product(_: Any, total: Any, factor: Any, vector: Any) -> Any:
    """total + factor·vector. `factor` is a vector, or one number for every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = arguments[1]
        if not isinstance(factor, Lanes):
            scalar = context.cast(builder, left, factor, vector.dtype)
            blank = ir.Constant(arguments[2].type, None)
            first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
            everywhere = ir.Constant(ir.VectorType(ir.IntType(32), vector.width), None)
            left = builder.shuffle_vector(first, blank, everywhere)
        return builder.fadd(arguments[0], builder.fmul(left, arguments[2], flags=_FUSE), flags=_FUSE)

    return total(total, factor, vector), generate


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """The sum of the lanes, in double precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = ir.DoubleType()(0)
        for lane in range(vector.width):
            element = builder.extract_element(arguments[0], ir.IntType(32)(lane))
            total = builder.fadd(total, context.cast(builder, element, vector.dtype, types.float64))
        return total

    return types.float64(vector), generate
