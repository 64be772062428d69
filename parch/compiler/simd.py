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
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data, position, vector = arguments
        address = _address(context, builder, array, data, position, vector.type)
        builder.store(vector, address, align=pack.real.bitwidth // 8)

    return numba.void(array, numba.uint64, pack), generate


@intrinsic
def prefetch(_typing: Any, array: Any, at: Any, count: Any) -> Any:
    """Hint that `count` numbers from `at` on are needed soon. They may lie past the array's end."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data, first, size = arguments
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WORD, _WORD, _WORD])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        span = first, builder.add(first, size), first.type(512 // array.dtype.bitwidth)
        with cgutils.for_range_slice(builder, *span) as (position, _):
            address = _address(context, builder, array, data, position, cgutils.int8_t)
            builder.call(hint, [address, _WORD(0), _WORD(2), _WORD(1)])  # read, into L2, data

    return numba.void(array, numba.uint64, numba.uint64), generate


def _define_for_packs(symbol: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    @intrinsic
    def lanewise(_typing: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda _context, builder, _signature, packs: instruction(builder, *packs)

    overload(symbol)(lambda a, b: (lambda a, b: lanewise(a, b)) if isinstance(a, Pack) else None)


_define_for_packs(operator.add, ir.IRBuilder.fadd)
_define_for_packs(operator.sub, ir.IRBuilder.fsub)


def _rearrangement(*parts: int) -> Any:
    """A function of one packed complex number, with these two of (re, im, −re, −im) as parts."""

    @intrinsic
    def function(_typing: Any, pack: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            (number,) = arguments
            return builder.shuffle_vector(
                number, builder.fneg(number), ir.VectorType(_WORD, 2)(parts)
            )

        return (pack(pack), generate) if pack.lanes == 2 else None

    return function


conjugate = _rearrangement(0, 3)
times_i = _rearrangement(3, 0)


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
