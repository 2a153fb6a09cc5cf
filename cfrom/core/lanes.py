"""Four numbers in one vector register, for compiled loops.

Numba vectorises only along a loop. A sparse product needs it across the rows that share a loop.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

from cfrom.core.arrays import Array

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_TYPE = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, given[0]).data
    return builder.bitcast(builder.gep(data, [given[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Array, at: int) -> Any:
    """`array[at : at + LANES]`, of a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, signature, given), align=8)

    return _TYPE(array, types.uint64), build


@intrinsic
def store(_: Any, array: Array, at: int, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, signature, given), align=8)

    return types.void(array, types.uint64, _TYPE), build


@intrinsic
def prefetch(_: Any, array: NDArray[Any], at: int) -> Any:
    """Ask for `array[at]` to be read into the cache. The place need not lie in the array."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        address, word = _address(context, builder, signature, given), ir.IntType(32)
        address = builder.bitcast(address, ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, word(0), word(3), word(1)])

    return types.void(array, types.int64), build


@intrinsic
def pack(_: Any, a: float, b: float, c: float, d: float) -> Any:
    def build(_: Any, builder: Any, __: Any, given: Any) -> Any:
        result = ir.Constant(_VECTOR, ir.Undefined)
        for place, value in enumerate(given):
            result = builder.insert_element(result, value, ir.IntType(32)(place))
        return result

    return _TYPE(*[types.float64] * LANES), build


@intrinsic
def spread(_: Any, value: float) -> Any:
    """The same value in each lane."""

    def build(_: Any, builder: Any, __: Any, given: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), given[0], ir.IntType(32)(0))
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        return builder.shuffle_vector(first, first, zeros)

    return _TYPE(types.float64), build


@intrinsic
def lane(_: Any, lanes: Any, place: int) -> Any:
    def build(_: Any, builder: Any, __: Any, given: Any) -> Any:
        return builder.extract_element(*given)

    return types.float64(_TYPE, types.int64), build


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def build(_: Any, builder: Any, __: Any, given: Any) -> Any:
            return getattr(builder, instruction)(*given, flags=("contract",))

        return _TYPE(_TYPE, _TYPE), build

    @overload(operation)
    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's signature
        return (lambda a, b: apply(a, b)) if a == b == _TYPE else None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
