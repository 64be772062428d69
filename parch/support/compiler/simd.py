"""Vector instructions for kernels, where numba would move and add one real at a time.

numba vectorises only plain loops over contiguous data. A *pack* is a few neighbouring numbers of
an array, held as one LLVM vector, which compiles to whatever the processor has. Positions are
flat indices into a contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_WORD = ir.IntType(32)


class Pack(numba.types.Type):
    """The type of `lanes` reals. A complex number takes two lanes."""

    def __init__(self, real: Any, lanes: int) -> None:
        self.real, self.lanes = real, lanes
        super().__init__(f"Pack({real}, {lanes})")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        lane = manager.lookup(pack.real).get_value_type()
        super().__init__(manager, pack, ir.VectorType(lane, pack.lanes))


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any, kind: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), kind.as_pointer())


@intrinsic(prefer_literal=True)
def load(_typing: Any, array: Any, at: Any, count: Any) -> Any:
    """The pack of `count` numbers from `at` on. `count` must be a constant."""
    real = getattr(array.dtype, "underlying_float", array.dtype)
    pack = Pack(real, count.literal_value * array.dtype.bitwidth // real.bitwidth)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = context.get_value_type(pack)
        address = _address(context, builder, array, arguments[0], arguments[1], kind)
        return builder.load(address, align=real.bitwidth // 8)

    return pack(array, numba.uint64, count), generate


@intrinsic
def store(_typing: Any, array: Any, at: Any, pack: Any) -> Any:
    """Write a pack to the array, from the index `at` on."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data, position, vector = arguments
        address = _address(context, builder, array, data, position, vector.type)
        builder.store(vector, address, align=pack.real.bitwidth // 8)

    return numba.void(array, numba.uint64, pack), generate


@intrinsic(prefer_literal=True)
def prefetch(_typing: Any, array: Any, at: Any, count: Any) -> Any:
    """Hint that a pack is needed soon. It may lie past the array's end."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data, first, _ = arguments
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WORD, _WORD, _WORD])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        for offset in range(0, count.literal_value, 512 // array.dtype.bitwidth):
            position = builder.add(first, first.type(offset))
            address = _address(context, builder, array, data, position, cgutils.int8_t)
            builder.call(hint, [address, _WORD(0), _WORD(2), _WORD(1)])  # read, into L2, data

    return numba.void(array, numba.uint64, count), generate


def _define_for_packs(symbol: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    @intrinsic
    def lanewise(_typing: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda _context, builder, _signature, packs: instruction(builder, *packs)

    overload(symbol)(lambda a, b: (lambda a, b: lanewise(a, b)) if isinstance(a, Pack) else None)


_define_for_packs(operator.add, ir.IRBuilder.fadd)
_define_for_packs(operator.sub, ir.IRBuilder.fsub)
_define_for_packs(operator.mul, ir.IRBuilder.fmul)


def _shuffle(builder: Any, one: Any, other: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(_WORD, len(lanes))(lanes))


def _rearrangement(lanes_of: Callable[[int, int], tuple[int, int]]) -> Any:
    """Make a function that permutes a pack's lanes and changes their signs.

    For a pack of n lanes, `lanes_of(j, n)` gives the two lanes of the concatenation (pack, −pack)
    that become the real and the imaginary part at lanes j and j + 1.
    """

    @intrinsic
    def function(_typing: Any, pack: Any) -> Any:
        lanes = [lane for j in range(0, pack.lanes, 2) for lane in lanes_of(j, pack.lanes)]
        return pack(pack), lambda _context, builder, _signature, packs: _shuffle(
            builder, packs[0], builder.fneg(packs[0]), lanes
        )

    return function


conjugate = _rearrangement(lambda j, n: (j, n + j + 1))
times_i = _rearrangement(lambda j, n: (n + j + 1, j))
reverse = _rearrangement(lambda j, n: (n - j - 2, n - j - 1))
_real_parts = _rearrangement(lambda j, n: (j, j))
_imaginary_parts = _rearrangement(lambda j, n: (j + 1, j + 1))


@numba.njit(inline="always")
def times(pack: Any, factors: Any) -> Any:
    """The elementwise product of two packs of complex numbers."""
    return pack * _real_parts(factors) + times_i(pack) * _imaginary_parts(factors)


@intrinsic
def array_at(_typing: Any, address: Any, size: Any, number: Any) -> Any:
    """A 1D array of `size` values at an address, whose NumPy scalar type is `number`.

    It replaces `numba.carray`, which needs the numba runtime that kernels are compiled without.
    """
    kind, width = numba.types.Array(number.dtype, 1, "C"), number.dtype.bitwidth // 8

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array, step = context.make_array(kind)(context, builder), cgutils.intp_t(width)
        data = builder.inttoptr(arguments[0], array.data.type)
        context.populate_array(
            array, data=data, shape=[arguments[1]], strides=[step], itemsize=step, meminfo=None
        )
        return array._getvalue()

    return kind(numba.uintp, numba.intp, number), generate


def _mixer(order: Callable[[int], list[int]]) -> Any:
    """Make a function that reorders the n complex numbers of two packs as `order(n)` lists them."""

    @intrinsic
    def function(_typing: Any, one: Any, other: Any) -> Any:
        lanes = [2 * number + part for number in order(one.lanes) for part in (0, 1)]

        def generate(context: Any, builder: Any, signature: Any, packs: Any) -> Any:
            halves = lanes[: one.lanes], lanes[one.lanes :]
            mixed = [_shuffle(builder, packs[0], packs[1], half) for half in halves]
            return context.make_tuple(builder, signature.return_type, mixed)

        return numba.types.UniTuple(one, 2)(one, one), generate

    return function


# `unzip` separates the even from the odd positions, and `interleave` is its inverse. For packs of
# two complex numbers, either one transposes a 2×2 matrix.
transpose = unzip = _mixer(lambda n: [*range(0, n, 2), *range(1, n, 2)])
interleave = _mixer(lambda n: [j // 2 + j % 2 * n // 2 for j in range(n)])


def _extreme(name: str) -> Any:
    """Make a `min` or `max` whose reductions vectorise. Its result for a NaN is undefined."""

    @intrinsic
    def function(_typing: Any, one: Any, other: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, pair: Any) -> Any:
            real = pair[0].type
            choose = builder.module.declare_intrinsic(
                name, [real], ir.FunctionType(real, [real] * 2)
            )
            return builder.call(choose, pair, fastmath=("nnan", "nsz"))

        return one(one, one), generate

    return function


lesser, greater = _extreme("llvm.minnum"), _extreme("llvm.maxnum")


@intrinsic
def call(_typing: Any, function: Any, handle: Any, source: Any, target: Any) -> Any:
    """Call the C function at the address `function` with the pointer `handle` and two arrays."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        kind, zero = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * 3), cgutils.intp_t(0)
        pointers = [
            builder.inttoptr(arguments[1], cgutils.voidptr_t),
            _address(context, builder, source, arguments[2], zero, cgutils.int8_t),
            _address(context, builder, target, arguments[3], zero, cgutils.int8_t),
        ]
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), pointers)

    return numba.void(numba.uintp, numba.uintp, source, target), generate
