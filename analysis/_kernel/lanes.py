"""A vector of 16 float32 values for compiled code.

LLVM maps it to whatever SIMD registers the processor has. Loops written with it keep their sums in
registers, which the automatic vectoriser does not do for a sliding correlation, and compile faster.
Indices are flat and unchecked: callers pad their arrays.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="apdbench_lanes")


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_LANES = _LanesType()


def _indices(values: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), values)


def _spread(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(None)
    single = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, _indices([0] * LANES))


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _is_float32(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args), align=4, typ=_VECTOR)

    return (_LANES(array, types.intp), generate) if _is_float32(array) else None


def _load_less(_: Any, array: Any, index: Any, anchor: Any) -> Any:
    """Numbers of any type less ``anchor``, rounded to float32 only after the subtraction."""
    kind = array.dtype

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(kind), LANES)
        data = context.make_array(array)(context, builder, args[0]).data
        pointer = builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer())
        pair = [builder.load(pointer, align=1, typ=vector), _spread(builder, args[2])]
        if isinstance(kind, types.Integer):
            convert = builder.sitofp if kind.signed else builder.uitofp
            pair = [convert(values, _VECTOR) for values in pair]
        difference = builder.fsub(*pair)
        return builder.fptrunc(difference, _VECTOR) if kind == types.float64 else difference

    return (_LANES(array, types.intp, kind), generate) if array.layout == "C" else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args), align=4)

    return (types.void(array, types.intp, _LANES), generate) if _is_float32(array) else None


def _splat(_: Any, value: Any) -> Any:
    return _LANES(types.float32), lambda context, builder, _, args: _spread(builder, args[0])


def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _LANES(_LANES, _LANES, _LANES), generate


def _inside(_: Any, index: Any, start: Any, stop: Any, values: Any, others: Any) -> Any:
    """``values`` in the lanes where start <= index + lane < stop, and ``others`` elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _indices(list(range(LANES)))
        low, high = (
            _spread(builder, builder.trunc(builder.sub(end, args[0]), ir.IntType(32)))
            for end in args[1:3]
        )
        tests = builder.icmp_signed(">=", lanes, low), builder.icmp_signed("<", lanes, high)
        return builder.select(builder.and_(*tests), *args[3:])

    return _LANES(types.intp, types.intp, types.intp, _LANES, _LANES), generate


def _ones_between(_: Any, low: Any, values: Any, high: Any) -> Any:
    """1 in the lanes where low < value < high, and 0 elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        tests = builder.fcmp_ordered("<", *args[:2]), builder.fcmp_ordered("<", *args[1:])
        return builder.uitofp(builder.and_(*tests), _VECTOR)

    return _LANES(_LANES, _LANES, _LANES), generate


def _choose(comparison: str) -> Any:
    """min or max of two numbers. numba would compile its own anew for each pair of types."""

    def declare(typing: Any, a: Any, b: Any) -> Any:
        kind = typing.unify_types(types.unliteral(a), types.unliteral(b))

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            compare = builder.fcmp_ordered if isinstance(kind, types.Float) else builder.icmp_signed
            return builder.select(compare(comparison, *args), *args)

        return kind(kind, kind), generate

    return intrinsic(declare)


_Combine = Callable[[Any, Any, Any], Any]


def _lane_by_lane(combine: _Combine) -> Any:
    def declare(_: Any, a: Any, b: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda context, builder, _, args: combine(builder, *args)

    return intrinsic(declare)


def _across_lanes(combine: _Combine) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, width = args[0], LANES
        while width := width // 2:
            halves = [_indices(list(range(start, start + width))) for start in (0, width)]
            vector = combine(builder, *(builder.shuffle_vector(vector, vector, h) for h in halves))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return intrinsic(lambda _, a: (types.float32(_LANES), generate))


def _keep(comparison: str) -> _Combine:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


load: Any = intrinsic(_load)
load_less: Any = intrinsic(_load_less)
store: Any = intrinsic(_store)
splat: Any = intrinsic(_splat)
multiply_add: Any = intrinsic(_multiply_add)
inside: Any = intrinsic(_inside)
ones_between: Any = intrinsic(_ones_between)
to_int: Any = np.intp
lesser, greater = _choose("<"), _choose(">")
add = _lane_by_lane(lambda builder, a, b: builder.fadd(a, b))
subtract = _lane_by_lane(lambda builder, a, b: builder.fsub(a, b))
multiply = _lane_by_lane(lambda builder, a, b: builder.fmul(a, b))
maximum = _lane_by_lane(_keep(">"))
minimum = _lane_by_lane(_keep("<"))
total = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
largest = _across_lanes(_keep(">"))
smallest = _across_lanes(_keep("<"))
