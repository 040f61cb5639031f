"""SIMD vectors for the kernels, and the elementary functions on them."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, overload, register_model, type_callable

from plume._jit import FAST_MATH, Function, formula, has_wide_vectors
from plume.case import Floats

# A vector: WIDTH single-precision numbers, its lanes, that compiled code treats as one.
#
# Each operation on vectors becomes SIMD instructions on any processor, so speed does not hang on the compiler
# vectorising a loop. They take + − * /, comparisons, & | ~, abs, np.minimum, np.maximum, np.sqrt, np.rint,
# np.where, np.exp, np.log, np.cbrt, np.arctan and the functions below. A plain number stands for itself in
# every lane, and a formula given only plain numbers returns one. In plain Python, vectors are NumPy arrays.
# No lane that is used may hold a NaN or an infinity.


Vector = Any
"""A SIMD vector, a NumPy array or a plain number."""

# Four or more of the processor's vectors, so that it has other work while it waits for a result.
WIDTH = 64 if has_wide_vectors() else 32


def where(condition: Vector, chosen: Vector, otherwise: Vector) -> Vector:
    picked: Vector = np.where(condition, chosen, otherwise)
    return picked[()]


def anywhere(condition: Vector) -> bool:
    return bool(np.any(condition))


def as_bits(condition: Vector, count: int) -> int:
    """The first `count` lanes as the bits of a whole number."""
    return sum(1 << lane for lane in np.flatnonzero(condition[:count]).tolist())


def lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def greatest(values: Vector) -> float:
    return float(np.max(values))


def least(values: Vector) -> float:
    return float(np.min(values))


def times_power_of_two(values: Vector, whole: Vector) -> Vector:
    """x·2ⁿ for whole n. It is meaningless if x or the product is not a normal number."""
    return values * np.exp2(whole)


def mantissa(values: Vector) -> Vector:
    """x/2ⁿ, from 1 up to 2, for positive, normal x."""
    return 2.0 * np.frexp(values)[0]


def binary_exponent(values: Vector) -> Vector:
    """⌊log₂ x⌋ for positive, normal x."""
    return np.frexp(values)[1] - 1.0


def read(row: Floats, first: int, count: int) -> Vector:
    """The lanes from `first` on, of a row of float32 that holds whole vectors and `count` values.

    Compiled, the lanes past `count` hold whatever is there. `pad` a row if they could steer a branch.
    """
    return row[first : min(first + WIDTH, count)].astype(float)


def write(row: Floats, first: int, count: int, values: Vector) -> None:
    """The reverse of `read`. It may overwrite the row past `count`."""
    row[first : min(first + WIDTH, count)] = values


class _VectorType(types.Type):
    def __init__(self, scalar: Any, element: ir.Type) -> None:
        self.scalar, self.vector = scalar, ir.VectorType(element, WIDTH)
        super().__init__(f"vector of {scalar}")

    def unify(self, context: object, other: object) -> Any:
        return self if isinstance(other, types.Number | types.Boolean) else None

    def can_convert_from(self, context: object, other: object) -> Any:
        return Conversion.safe if self.unify(context, other) else None


_NUMBERS, _FLAGS = _VectorType(types.float32, ir.FloatType()), _VectorType(types.boolean, ir.IntType(1))
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    return builder.shuffle_vector(
        builder.insert_element(empty, value, ir.IntType(32)(0)), empty, _INTEGERS(0)
    )


@lower_cast(types.Number, _VectorType)
@lower_cast(types.Boolean, _VectorType)
def _fill_lanes(context: Any, builder: Any, given: Any, wanted: _VectorType, value: Any) -> Any:
    return _broadcast(builder, context.cast(builder, value, given, wanted.scalar))


def _define(function: Any, build: Callable[..., Any], result: Any, *arguments: _VectorType) -> None:
    """Have numba compile `function` on vectors to what `build(builder, *values)` emits."""
    signatures = [result(*arguments)]
    if getattr(function, "__module__", None) == __name__:  # Numba has the others for plain numbers already.
        signatures.append(getattr(result, "scalar", result)(*(each.scalar for each in arguments)))

    def choose(first: Any, second: Any = None, third: Any = None) -> Any:
        given = [each for each in (first, second, third) if each is not None]
        if len(given) == len(arguments) and any(isinstance(each, _VectorType) for each in given):
            return signatures[0]
        return signatures[1] if len(signatures) > 1 else None

    type_callable(function)(lambda context: choose)
    for signature in signatures:
        lower_builtin(function, *signature.args)(lambda context, builder, _, values: build(builder, *values))


def _call(name: str, result: ir.Type | None = None) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        signature = ir.FunctionType(result or value.type, [value.type])
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, [value], fastmath=FAST_MATH)

    return build


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=FAST_MATH)


def _compare(symbol: str) -> Callable[..., Any]:
    return lambda builder, first, second: builder.fcmp_ordered(symbol, first, second, flags=FAST_MATH)


def _pick(symbol: str) -> Callable[..., Any]:
    return lambda builder, *values: builder.select(
        _compare(symbol)(builder, *values), *values, flags=FAST_MATH
    )


def _any_flag(builder: Any, flags: Any) -> Any:
    bits = builder.bitcast(flags, ir.IntType(getattr(flags.type, "count", 1)))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _is_vector(value: Any) -> bool:
    return isinstance(value.type, ir.VectorType)


def _reduce(name: str) -> Callable[..., Any]:
    across = _call(f"vector.reduce.{name}", ir.FloatType())
    return lambda builder, values: across(builder, values) if _is_vector(values) else values


def _bits(builder: Any, values: Any) -> Any:
    return builder.bitcast(values, _INTEGERS if _is_vector(values) else _INTEGERS.element)


def _times_power_of_two(builder: Any, values: Any, whole: Any) -> Any:
    bits = _bits(builder, values)
    shift = builder.shl(builder.fptosi(whole, bits.type), bits.type(23))
    return builder.bitcast(builder.add(bits, shift), values.type)


def _mantissa(builder: Any, values: Any) -> Any:
    bits = _bits(builder, values)
    return builder.bitcast(
        builder.or_(builder.and_(bits, bits.type(2**23 - 1)), bits.type(127 << 23)), values.type
    )


def _binary_exponent(builder: Any, values: Any) -> Any:
    bits = _bits(builder, values)
    return builder.sitofp(builder.sub(builder.lshr(bits, bits.type(23)), bits.type(127)), values.type)


def _divide(builder: Any, top: Any, bottom: Any) -> Any:
    """Multiply by the reciprocal, which the compiler can share between divisions and lift out of loops."""
    return builder.fmul(top, builder.fdiv(bottom.type(1.0), bottom, flags=FAST_MATH), flags=FAST_MATH)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), _arithmetic(f"f{_name}"), _NUMBERS, _NUMBERS, _NUMBERS)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _compare(_symbol), _FLAGS, _NUMBERS, _NUMBERS)
_define(operator.truediv, _divide, _NUMBERS, _NUMBERS, _NUMBERS)
_define(operator.neg, _arithmetic("fneg"), _NUMBERS, _NUMBERS)
_define(operator.and_, ir.IRBuilder.and_, _FLAGS, _FLAGS, _FLAGS)
_define(operator.or_, ir.IRBuilder.or_, _FLAGS, _FLAGS, _FLAGS)
_define(operator.invert, ir.IRBuilder.not_, _FLAGS, _FLAGS)
_define(abs, _call("fabs"), _NUMBERS, _NUMBERS)
_define(np.sqrt, _call("sqrt"), _NUMBERS, _NUMBERS)
_define(np.rint, _call("rint"), _NUMBERS, _NUMBERS)
_define(np.minimum, _pick("<"), _NUMBERS, _NUMBERS, _NUMBERS)
_define(np.maximum, _pick(">"), _NUMBERS, _NUMBERS, _NUMBERS)
_define(where, ir.IRBuilder.select, _NUMBERS, _FLAGS, _NUMBERS, _NUMBERS)
_define(np.where, ir.IRBuilder.select, _NUMBERS, _FLAGS, _NUMBERS, _NUMBERS)
_define(anywhere, _any_flag, types.boolean, _FLAGS)
_define(least, _reduce("fmin"), types.float32, _NUMBERS)
_define(greatest, _reduce("fmax"), types.float32, _NUMBERS)
_define(times_power_of_two, _times_power_of_two, _NUMBERS, _NUMBERS, _NUMBERS)
_define(mantissa, _mantissa, _NUMBERS, _NUMBERS)
_define(binary_exponent, _binary_exponent, _NUMBERS, _NUMBERS)


def _stands_for(function: Any) -> Callable[[Function], Function]:
    """Have a NumPy function of one argument compile, on vectors, to the formula that this decorates."""

    def register(substitute: Function) -> Function:
        def choose(x: Any) -> Any:
            return (lambda x: substitute(x)) if isinstance(x, _VectorType) else None

        overload(function, jit_options={"forceinline": True}, strict=False)(choose)
        return substitute

    return register


def _is_row(row: Any) -> bool:
    return isinstance(row, types.Array) and (row.dtype, row.ndim, row.layout) == (types.float32, 1, "C")


@type_callable(read)
def _type_read(context: object) -> Any:
    return lambda row, first, count: _NUMBERS(row, types.intp, types.intp) if _is_row(row) else None


@type_callable(write)
def _type_write(context: object) -> Any:
    def choose(row: Any, first: Any, count: Any, values: Any) -> Any:
        return types.none(row, types.intp, types.intp, _NUMBERS) if _is_row(row) else None

    return choose


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    row = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(row.data, [values[1]]), _NUMBERS.vector.as_pointer())


@lower_builtin(read, types.Array, types.intp, types.intp)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=4)


@lower_builtin(write, types.Array, types.intp, types.intp, _VectorType)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[3], _address(context, builder, signature, values), align=4)
    return context.get_dummy_value()


type_callable(as_bits)(lambda context: lambda condition, count: types.int64(_FLAGS, types.int64))
type_callable(lowest_bit)(lambda context: lambda bits: types.int64(types.int64))


@lower_builtin(as_bits, _VectorType, types.int64)
def _as_bits(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    flags, count = values
    bits = builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), count.type)
    used = builder.sub(builder.shl(count.type(1), count), count.type(1))
    return builder.select(builder.icmp_signed("<", count, count.type(WIDTH)), builder.and_(bits, used), bits)


@lower_builtin(lowest_bit, types.int64)
def _lowest_bit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.cttz(values[0], cgutils.true_bit)


# exp, log and the normal distribution in single precision, from arithmetic that vectors can do.
#
# The polynomials are least-squares fits at Chebyshev nodes, and the tests hold each function to the
# error that its docstring states.


LOG2_E = 1.4426950408889634
ROOT_2_PI = 2.5066282746310002
SMALLEST_EXPONENT = -100.0  # exp2 gives zero below 1e-30, which keeps slow subnormal numbers out of products.


@formula
def filled(like: Vector, value: Vector) -> Vector:
    """One value in as many lanes as `like` has."""
    return 0.0 * like + value


@formula
def pad(row: Floats, count: int) -> None:
    """Repeat the last of a row's `count` values to the end of its vector."""
    for i in range(np.uint64(count), np.uint64(count + -count % WIDTH)):
        row[i] = row[count - 1]


@formula
def clip(value: Vector, least: Vector, most: Vector) -> Vector:
    return np.minimum(np.maximum(value, least), most)


@formula
def exp2(x: Vector) -> Vector:
    """2ˣ for x ≤ 120, to a relative 5e-7.

        2ˣ = 2ⁿ·p(x − n),   n the nearest whole number

    p is a polynomial of degree 5. Below x = −100 the result is zero.
    """
    whole = np.rint(x)
    f = x - whole
    part = 1.0 + f * (
        0.693147188 + f * (0.240223489 + f * (0.055503571 + f * (0.00966637369 + f * 0.00133908674)))
    )
    return where(x > SMALLEST_EXPONENT, times_power_of_two(part, whole), 0.0)


@formula
def log2(x: Vector) -> Vector:
    """log₂ x for positive, normal x, to an absolute 1e-6 plus rounding.

        log₂ x = n + p(x/2ⁿ − 1),   n = ⌊log₂ x⌋

    p is a polynomial of degree 7.
    """
    f = mantissa(x) - 1.0
    high = -0.324616384 + f * (0.192385055 + f * (-0.0781582083 + f * 0.015127916))
    return binary_exponent(x) + f * (1.44266405 + f * (-0.720515514 + f * (0.473113345 + f * high)))


@_stands_for(np.exp)
@formula
def exp(x: Vector) -> Vector:
    return exp2(LOG2_E * x)


@formula
def power(base: Vector, exponent: float) -> Vector:
    return exp2(exponent * log2(base))


@_stands_for(np.log)
@formula
def log(x: Vector) -> Vector:
    return log2(x) / LOG2_E


@_stands_for(np.cbrt)
@formula
def cube_root(x: Vector) -> Vector:
    """For x that is zero, or positive and normal."""
    return where(x > 0.0, power(np.maximum(x, 1e-30), 1.0 / 3.0), 0.0)


@_stands_for(np.arctan)
@formula
def arctangent(x: Vector) -> Vector:
    """For x ≥ 0, to an absolute 1e-6."""
    t = (x - 1.0) / (x + 1.0)
    s = t * t
    high = -0.131959022 + s * (0.0789998337 + s * (-0.0331052509 + s * 0.00665828962))
    return 0.25 * np.pi + t * (0.999995623 + s * (-0.33316002 + s * (0.19796892 + s * high)))


@formula
def sine(x: Vector) -> Vector:
    """For |x| ≤ π/2, to 4e-6, from its Taylor series."""
    s = x * x
    return x * (1.0 + s * (-1.0 / 6.0 + s * (1.0 / 120.0 + s * (-1.0 / 5040.0 + s * (1.0 / 362880.0)))))


@formula
def bell(deviations: Vector) -> Vector:
    """The normal curve with a peak of one."""
    return exp2(-0.5 * LOG2_E * deviations * deviations)


@formula
def normal_tail(deviations: Vector) -> Vector:
    """The share of a normal distribution beyond |x| standard deviations, on one side.

        Q(x) = exp(−x²/2)·t·p(t),   t = 1/(1 + 0.3·|x|)

    p is a polynomial of degree 7, good to 1e-6 plus the error of `exp2` for any finite x.
    """
    t = 1.0 / (1.0 + 0.3 * abs(deviations))
    high = -0.0630997828 + t * (0.21660693 + t * (-0.163177483 + t * 0.0371161685))
    low = 0.119613181 + t * (0.120998292 + t * (0.0983990694 + t * (0.133543643 + t * high)))
    return bell(deviations) * t * low


@formula
def normal_share(middle: Vector, half_width: Vector) -> Vector:
    """The share of a standard normal distribution within `half_width` of `middle`.

        Φ(m + b) − Φ(m − b),   b ≥ 0

    It is found from the two tails, so that a far strip keeps its relative accuracy.
    """
    near, far = abs(middle) - half_width, abs(middle) + half_width
    beyond_near = normal_tail(near)
    return np.maximum(where(near > 0.0, beyond_near, 1.0 - beyond_near) - normal_tail(far), 0.0)
