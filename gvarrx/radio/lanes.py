"""Eight float32 values as one value in a compiled loop.

LLVM vectorises long loops by itself, but not a filter of sixteen taps that moves by a fraction of a
sample. These are its portable vector operations, so they compile for any processor. No index is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="gvarrx.Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _operation(result: Any, emit: Callable[..., Any]) -> Callable[..., tuple[Any, Any]]:
    """Give numba the signature and the code of an operation. An array reaches `emit` as its address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *operands)

    return lambda *kinds: (result(*kinds), generate)


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _emit_load(builder: Any, data: Any, index: Any) -> Any:
    return builder.load(_address(builder, data, index), align=4)


def _emit_store(builder: Any, data: Any, index: Any, lanes: Any) -> Any:
    builder.store(lanes, _address(builder, data, index), align=4)
    return lanes


def _emit_spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * WIDTH))


def _emit_total(builder: Any, lanes: Any) -> Any:
    for step in (4, 2, 1):
        swapped = builder.shuffle_vector(lanes, lanes, _INDICES([lane ^ step for lane in range(WIDTH)]))
        lanes = builder.fadd(lanes, swapped)
    return builder.extract_element(lanes, ir.IntType(32)(0))


def _fold(first: list[int], second: list[int]) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.fadd(*(builder.shuffle_vector(a, b, _INDICES(order)) for order in (first, second)))

    return intrinsic(lambda context, a, b: _operation(_LANES, emit)(a, b))


def _arithmetic(symbol: Callable[..., Any], instruction: str) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=["contract", "nsz"])

    apply = intrinsic(lambda context, a, b: _operation(_LANES, emit)(a, b))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _LANES else None)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")

load = intrinsic(lambda context, array, index: _operation(_LANES, _emit_load)(array, types.intp))
store = intrinsic(lambda context, array, index, a: _operation(_LANES, _emit_store)(array, types.intp, a))
spread = intrinsic(lambda context, value: _operation(_LANES, _emit_spread)(types.float32))
total = intrinsic(lambda context, a: _operation(types.float32, _emit_total)(a))

# Applied in this order to eight values, pair by pair, these leave the total of each in its own lane.
fold_ones = _fold([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15])
fold_twos = _fold([0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15])
fold_fours = _fold([0, 1, 2, 3, 12, 13, 14, 15], [4, 5, 6, 7, 8, 9, 10, 11])
