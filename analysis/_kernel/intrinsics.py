"""A vector of 16 float32 values for compiled code.

LLVM maps it to whatever SIMD registers the processor has. Loops written with it keep their sums in
registers, which the automatic vectoriser does not do for a sliding correlation, and compile faster.
Indices are flat and unchecked: callers pad their arrays.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from apdbench.analysis._kernel.lanes import LANES, SAMPLE_TYPES

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_SHORTS, _BYTES = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 8))
_PREFETCHED, _CACHE_LINE = 320, 64


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="apdbench_lanes")


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_LANES = _LanesType()


def _indices(values: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), values)


def _spread(builder: Any, value: Any, count: int = LANES) -> Any:
    empty = ir.VectorType(value.type, count)(None)
    single = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, _indices([0] * count))


def _pointer(
    context: Any, builder: Any, kind: Any, array: Any, index: Any, to: Any = _VECTOR
) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _is_float32(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *args[:2]), align=4)

    return (_LANES(array, types.intp), generate) if _is_float32(array) else None


def _read(context: Any, builder: Any, kind: Any, args: Any, lanes: int, convert: Any) -> Any:
    """What ``convert`` makes of ``lanes`` samples of `Codes`, whatever their type."""
    codes, index = args[:2]
    data = context.make_array(kind[0])(context, builder, builder.extract_value(codes, 0)).data
    done, results = builder.append_basic_block(), []
    for number, sample in enumerate(map(from_dtype, SAMPLE_TYPES)):
        if number < len(SAMPLE_TYPES) - 1:
            this, other = builder.append_basic_block(), builder.append_basic_block()
            matches = builder.icmp_signed("==", builder.extract_value(codes, 1), index.type(number))
            builder.cbranch(matches, this, other).set_weights([9, 1])
            builder.position_at_end(this)
        vector = ir.VectorType(context.get_value_type(sample), lanes)
        first = builder.gep(builder.bitcast(data, vector.element.as_pointer()), [index])
        values = builder.load(builder.bitcast(first, vector.as_pointer()), align=1)
        if isinstance(sample, types.Integer):
            to_float = builder.sitofp if sample.signed else builder.uitofp
            values = to_float(values, ir.VectorType(ir.FloatType(), lanes))
        results.append((convert(values, sample == types.float64), builder.block))
        builder.branch(done)
        builder.position_at_end(other)
    builder.position_at_end(done)
    result = builder.phi(results[0][0].type)
    for each in results:
        result.add_incoming(*each)
    return result


def _code_at(_: Any, codes: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def convert(values: Any, wide: bool) -> Any:
            value = builder.extract_element(values, ir.IntType(32)(0))
            return value if wide else builder.fpext(value, ir.DoubleType())

        return _read(context, builder, codes, args, 1, convert)

    return types.float64(codes, types.intp), generate


def _load_less(_: Any, codes: Any, index: Any, anchor: Any) -> Any:
    """Samples less ``anchor``, which is one of them, rounded only after the subtraction."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide_anchor = _spread(builder, args[2])
        anchor = _spread(builder, builder.fptrunc(args[2], ir.FloatType()))

        def convert(values: Any, wide: bool) -> Any:
            if wide:
                return builder.fptrunc(builder.fsub(values, wide_anchor), _VECTOR)
            return builder.fsub(values, anchor)

        return _read(context, builder, codes, args, LANES, convert)

    return _LANES(codes, types.intp, types.float64), generate


def _prefetch(_: Any, codes: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        raw = context.make_array(codes[0])(context, builder, builder.extract_value(args[0], 0))
        first = builder.gep(raw.data, [builder.mul(args[1], builder.extract_value(args[0], 4))])
        options = [ir.IntType(32)(each) for each in (0, 3, 1)]  # To read data, and keep it.
        for offset in range(0, _PREFETCHED, _CACHE_LINE):
            line = builder.gep(first, [args[1].type(offset)])
            _call(builder, "llvm.prefetch", ir.VoidType(), line, *options)

    return types.void(codes, types.intp), generate


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, array, *args[:2]), align=4)

    return (types.void(array, types.intp, _LANES), generate) if _is_float32(array) else None


def _splat(_: Any, value: Any) -> Any:
    return _LANES(types.float32), lambda context, builder, _, args: _spread(builder, args[0])


def _spread_element(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _pointer(context, builder, array, args[0], args[1], _VECTOR.element)
        return _spread(builder, builder.load(pointer))

    return (_LANES(array, types.intp), generate) if _is_float32(array) else None


def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{LANES}f32", _VECTOR, *args)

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


def _not_below(_: Any, values: Any, limits: Any) -> Any:
    """A bit for each lane, the first lowest. NaN sets it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered(">=", *args), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_LANES, _LANES), generate


def _lowest_bit(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


def _shorts(_: Any, value: Any) -> Any:
    """Lanes whose bits hold twice as many 16-bit integers, each ``value`` modulo 2¹⁶."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        short = builder.trunc(args[0], _SHORTS.element)
        return builder.bitcast(_spread(builder, short, _SHORTS.count), _VECTOR)

    return _LANES(types.intp), generate


def _store_bytes(_: Any, array: Any, index: Any, one: Any, two: Any) -> Any:
    """The lowest byte of each lane's bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        both = builder.shuffle_vector(*args[2:], _indices(list(range(2 * LANES))))
        bits = builder.bitcast(both, ir.VectorType(ir.IntType(32), 2 * LANES))
        pointer = _pointer(context, builder, array, args[0], args[1], _BYTES)
        builder.store(builder.trunc(bits, _BYTES), pointer, align=1)

    return types.void(array, types.intp, _LANES, _LANES), generate


def _add_pairs(_: Any, sums: Any, array: Any, index: Any, weights: Any) -> Any:
    """Add each pair of unsigned bytes, times a pair of signed ones, to one of the `shorts`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = builder.bitcast(_spread(builder, args[3], LANES // 2), _BYTES)
        half, halves = ir.VectorType(_SHORTS.element, LANES), []
        for offset in (0, _BYTES.count):
            at = builder.add(args[2], args[2].type(offset))
            values = builder.load(_pointer(context, builder, array, args[1], at, _BYTES), align=1)
            if "+avx2" in context.codegen().magic_tuple()[2]:
                halves.append(_call(builder, "llvm.x86.avx2.pmadd.ub.sw", half, values, factors))
            else:
                products = builder.mul(
                    builder.zext(values, _SHORTS), builder.sext(factors, _SHORTS)
                )
                sides = [_indices(list(range(side, 2 * LANES, 2))) for side in (0, 1)]
                halves.append(
                    builder.add(*(builder.shuffle_vector(products, products, s) for s in sides))
                )
        added = builder.shuffle_vector(*halves, _indices(list(range(2 * LANES))))
        return builder.bitcast(builder.add(builder.bitcast(args[0], _SHORTS), added), _VECTOR)

    return _LANES(_LANES, array, types.intp, types.int32), generate


def _higher_shorts(builder: Any, a: Any, b: Any) -> Any:
    pair = [builder.bitcast(each, _SHORTS) for each in (a, b)]
    return builder.bitcast(builder.select(builder.icmp_signed(">", *pair), *pair), _VECTOR)


def _shorts_as_floats(_: Any, shorts: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _SHORTS)
        halves = [_indices(list(range(start, start + LANES))) for start in (0, LANES)]
        floats = [builder.sitofp(builder.shuffle_vector(bits, bits, h), _VECTOR) for h in halves]
        return context.make_tuple(builder, signature.return_type, floats)

    return types.UniTuple(_LANES, 2)(_LANES), generate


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
code_at: Any = intrinsic(_code_at)
load_less: Any = intrinsic(_load_less)
prefetch: Any = intrinsic(_prefetch)
store: Any = intrinsic(_store)
splat: Any = intrinsic(_splat)
spread: Any = intrinsic(_spread_element)
multiply_add: Any = intrinsic(_multiply_add)
inside: Any = intrinsic(_inside)
ones_between: Any = intrinsic(_ones_between)
not_below: Any = intrinsic(_not_below)
lowest_bit: Any = intrinsic(_lowest_bit)
shorts: Any = intrinsic(_shorts)
store_bytes: Any = intrinsic(_store_bytes)
add_pairs: Any = intrinsic(_add_pairs)
shorts_as_floats: Any = intrinsic(_shorts_as_floats)
higher_shorts = _lane_by_lane(_higher_shorts)
lesser, greater = _choose("<"), _choose(">")
add = _lane_by_lane(lambda builder, a, b: builder.fadd(a, b))
subtract = _lane_by_lane(lambda builder, a, b: builder.fsub(a, b))
multiply = _lane_by_lane(lambda builder, a, b: builder.fmul(a, b))
maximum = _lane_by_lane(_keep(">"))
minimum = _lane_by_lane(_keep("<"))
total = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
largest = _across_lanes(_keep(">"))
smallest = _across_lanes(_keep("<"))
