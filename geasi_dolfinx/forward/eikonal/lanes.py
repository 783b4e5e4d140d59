"""Eight single-precision numbers as one value of a kernel.

Numba vectorises only long loops. With this type, one line works on eight waves. It has
``+ - * / < >`` with itself and with a ``float32``, and comparisons have ``&``.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
type Lanes = Any

_FLAGS = ("contract", "nsz", "arcp")


class _Vector(types.Type):
    def __init__(self, element: Any) -> None:
        super().__init__(f"Vector({element})")
        self.layout = ir.VectorType(element, LANES)


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.layout)


_NUMBERS = _Vector(ir.FloatType())
_MASK = _Vector(ir.IntType(1))
_PAIRS = [(_NUMBERS, _NUMBERS), (_NUMBERS, numba.float32), (numba.float32, _NUMBERS)]


def _in_all_lanes(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(_NUMBERS.layout(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _operator(function: Any, pairs: list[Any], result: Any, build: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a, b: result if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(
            lambda _, builder, __, values: build(
                builder, *(_in_all_lanes(builder, value) for value in values)
            )
        )


_operator(operator.add, _PAIRS, _NUMBERS, lambda code, a, b: code.fadd(a, b, flags=_FLAGS))
_operator(operator.sub, _PAIRS, _NUMBERS, lambda code, a, b: code.fsub(a, b, flags=_FLAGS))
_operator(operator.mul, _PAIRS, _NUMBERS, lambda code, a, b: code.fmul(a, b, flags=_FLAGS))
_operator(operator.truediv, _PAIRS, _NUMBERS, lambda code, a, b: code.fdiv(a, b, flags=_FLAGS))
_operator(operator.lt, _PAIRS, _MASK, lambda code, a, b: code.fcmp_ordered("<", a, b))
_operator(operator.gt, _PAIRS, _MASK, lambda code, a, b: code.fcmp_ordered(">", a, b))
_operator(operator.and_, [(_MASK, _MASK)], _MASK, lambda code, a, b: code.and_(a, b))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _NUMBERS.layout.as_pointer()), [arguments[1]])


@intrinsic
def load(_: Any, rows: Any, row: Any) -> Any:
    """A row of an array in C order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _NUMBERS(rows, numba.int64), generate


@intrinsic
def store(_: Any, rows: Any, row: Any, values: Any) -> Any:
    """Overwrite such a row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return numba.void(rows, numba.int64, _NUMBERS), generate


@intrinsic
def entry(_: Any, rows: Any, row: Any, lane: Any) -> Any:
    """One number of such a row, in all lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _address(context, builder, signature, arguments)
        address = builder.gep(builder.bitcast(first, ir.FloatType().as_pointer()), [arguments[2]])
        return _in_all_lanes(builder, builder.load(address))

    return _NUMBERS(rows, numba.int64, numba.int64), generate


@intrinsic
def least(_: Any, first: Any, second: Any) -> Any:
    """The second, where the first is NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return _NUMBERS(_NUMBERS, _NUMBERS), generate


@intrinsic
def root(_: Any, values: Any) -> Any:
    """NaN for a negative number, which then fails every comparison."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_NUMBERS.layout, [_NUMBERS.layout])
        sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return builder.call(sqrt, arguments)

    return _NUMBERS(_NUMBERS), generate


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Lane by lane."""
    return _NUMBERS(_MASK, _NUMBERS, _NUMBERS), lambda _, builder, __, given: builder.select(*given)


@intrinsic
def in_any(_: Any, mask: Any) -> Any:
    """Whether a comparison holds in some lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return numba.boolean(_MASK), generate
