"""Turn a fused formula into one loop of vector instructions, by running it on symbols that record each operation.

LLVM's code generator takes about 10 ms for such a loop, which is as quick as reading it from a cache. Numba takes 300.
Each entry gets the bits that NumPy would give it; only the order of a sum differs.
"""

import ctypes
import itertools
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding, ir

_LANES = 8  # two AVX2 registers, which hides the latency of a running sum
_REAL, _BYTE, _INDEX, _WORD = ir.DoubleType(), ir.IntType(8), ir.IntType(64), ir.IntType(32)
_KINDS = {"s": "scalar", "v": "vector", "m": "mask"}
_STORED = {"vector": _REAL, "mask": _BYTE}
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "=="}
_LOGIC = {"bitwise_and": "and_", "bitwise_or": "or_", "bitwise_xor": "xor"}
_INTRINSICS = {"absolute": "fabs", "sqrt": "sqrt"}
_COMPOSED: dict[str, Callable[..., Any]] = {
    "not_equal": lambda a, b: ~(a == b),
    "square": lambda a: a * a,
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == np.inf,
    "isfinite": lambda a: abs(a) < np.inf,
    "minimum": lambda a, b: np.where(a == a, np.where(a < b, a, b), a),
    "maximum": lambda a, b: np.where(a == a, np.where(a > b, a, b), a),
    "sign": lambda a: np.where(a > 0, 1.0, np.where(a < 0, -1.0, abs(a))),
}
_lock, _serial = threading.Lock(), itertools.count()


def write_loop(formula: Callable[..., Any], kinds: Sequence[str], layout: str) -> Callable[..., None]:
    """``loop(start, stop, totals, *arguments, *outputs)``, which runs without the GIL and checks nothing.

    `layout` calls each argument a scalar (s), a contiguous vector (v) or mask (m). `totals` receives sums and maxima.
    """
    passed = ["vector", *map(_KINDS.__getitem__, layout), *(kind for kind in kinds if kind in _STORED)]
    parameters = [_REAL if kind == "scalar" else _STORED[kind].as_pointer().as_pointer() for kind in passed]
    module, name = ir.Module(), f"loop{next(_serial)}"
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [_INDEX, _INDEX, *parameters]), name)
    builder = ir.IRBuilder(function.append_basic_block())
    start, stop, *given = function.args
    totals, *places = (value if value.type == _REAL else _data(builder, value) for value in given)
    middle = builder.sub(stop, builder.urem(builder.sub(stop, start), _INDEX(_LANES)))
    whole = _write_pass(builder, formula, kinds, places, start, middle, _LANES)
    rest = _write_pass(builder, formula, kinds, places, middle, stop, 1)
    for place, (kind, wide, total) in enumerate(zip([k for k in kinds if k not in _STORED], whole, rest, strict=True)):
        for lane in range(_LANES):
            entry = builder.shuffle_vector(wide.value, wide.value, ir.VectorType(_WORD, 1)([lane]))
            total = _accumulated(kind, total, _Lanes(builder, entry))
        builder.store(builder.extract_element(total.value, _WORD(0)), builder.gep(totals, [_INDEX(place)]))
    builder.ret_void()
    types = [ctypes.c_double if kind == "scalar" else ctypes.py_object for kind in passed]
    return ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, *types)(_address(module, name))


def _address(module: Any, name: str) -> int:
    with _lock:
        engine, context = _engine()
        engine.add_module(binding.parse_assembly(str(module), context))
        engine.finalize_object()
        return int(engine.get_function_address(name))


@cache
def _engine() -> tuple[Any, Any]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(binding.get_host_cpu_name(), features, opt=1, jit=True)
    context = binding.create_context()
    return binding.create_mcjit_compiler(binding.parse_assembly("", context), machine), context


def _data(builder: Any, array: Any) -> Any:
    """NumPy's `PyArray_DATA`: the pointer that follows the object's header."""
    return builder.load(builder.gep(array, [_INDEX(object.__basicsize__ // ctypes.sizeof(ctypes.c_void_p))]))


def _write_pass(
    builder: Any,
    formula: Callable[..., Any],
    kinds: Sequence[str],
    places: list[Any],
    start: Any,
    stop: Any,
    lanes: int,
) -> list["_Lanes"]:
    """The loop from `start` to `stop`, `lanes` entries at a time. Returns its running totals."""
    reals = ir.VectorType(_REAL, lanes)
    zero, before = _Lanes(builder, reals(None)), builder.block
    head, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(head)
    builder.position_at_end(head)
    index, totals = builder.phi(_INDEX), {k: builder.phi(reals) for k, kind in enumerate(kinds) if kind not in _STORED}
    builder.cbranch(builder.icmp_signed("<", index, stop), body, after)
    builder.position_at_end(body)

    def address(array: Any) -> Any:
        return builder.bitcast(builder.gep(array, [index]), ir.VectorType(array.type.pointee, lanes).as_pointer())

    def loaded(place: Any) -> _Lanes:
        if place.type == _REAL:
            first = builder.insert_element(reals(None), place, _WORD(0))
            return _Lanes(builder, builder.shuffle_vector(first, first, ir.VectorType(_WORD, lanes)(None)))
        value = builder.load(address(place), align=1)
        return _Lanes(builder, value if value.type == reals else builder.icmp_unsigned("!=", value, value.type(None)))

    inputs = len(places) - len(kinds) + len(totals)
    results, outputs = formula(*map(loaded, places[:inputs])), iter(places[inputs:])
    for k, (kind, result) in enumerate(zip(kinds, results if len(kinds) > 1 else [results], strict=True)):
        if kind in _STORED:
            bytes_ = ir.VectorType(_BYTE, lanes)
            value = zero.real(result) if kind == "vector" else builder.zext(zero.truth(result), bytes_)
            builder.store(value, address(next(outputs)), align=1)
        else:
            totals[k].add_incoming(zero.value, before)
            totals[k].add_incoming(_accumulated(kind, _Lanes(builder, totals[k]), result).value, body)
    index.add_incoming(start, before)
    index.add_incoming(builder.add(index, _INDEX(lanes)), body)
    builder.branch(head)
    builder.position_at_end(after)
    return [_Lanes(builder, total) for total in totals.values()]


def _accumulated(kind: str, total: Any, term: Any) -> Any:
    return total + term if kind == "sum" else np.maximum(total, term)


class _Lanes(np.lib.mixins.NDArrayOperatorsMixin):
    """A few neighbouring entries, real or boolean. NumPy's operations on it write instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def real(self, operand: Any) -> Any:
        reals = ir.VectorType(_REAL, self.value.type.count)
        if not isinstance(operand, _Lanes):
            return reals([_REAL(float(operand))] * reals.count)
        return operand.value if operand.value.type.element == _REAL else self.builder.uitofp(operand.value, reals)

    def truth(self, operand: Any) -> Any:
        if isinstance(operand, _Lanes) and operand.value.type.element != _REAL:
            return operand.value
        return self.builder.fcmp_unordered("!=", self.real(operand), self.real(0.0))

    def __bool__(self) -> bool:
        raise TypeError("a fused formula cannot branch; use `pick`")

    def __pow__(self, exponent: Any) -> Any:
        return np.square(self) if exponent == 2 else np.sqrt(self) if exponent == 0.5 else NotImplemented

    def __array_function__(self, function: Any, types: Any, operands: Any, keywords: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        condition, *choices = operands
        return _Lanes(self.builder, self.builder.select(self.truth(condition), *map(self.real, choices)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keywords: Any) -> Any:
        builder, name = self.builder, ufunc.__name__
        if name in _COMPOSED:
            return _COMPOSED[name](*operands)
        if name in _LOGIC:
            return _Lanes(builder, getattr(builder, _LOGIC[name])(*map(self.truth, operands)))
        if name == "invert":
            truth = self.truth(self)
            return _Lanes(builder, builder.xor(truth, truth.type([1] * truth.type.count)))
        values = [self.real(operand) for operand in operands]
        if name in _ARITHMETIC:
            return _Lanes(builder, getattr(builder, _ARITHMETIC[name])(*values))
        if name in _COMPARISONS:
            return _Lanes(builder, builder.fcmp_ordered(_COMPARISONS[name], *values))
        if name == "negative":
            return _Lanes(builder, builder.fneg(*values))
        if name not in _INTRINSICS:
            raise TypeError(f"a fused formula cannot use numpy.{name}")
        reals = values[0].type
        symbol, module = f"llvm.{_INTRINSICS[name]}.v{reals.count}f64", builder.module
        intrinsic = module.globals.get(symbol) or ir.Function(module, ir.FunctionType(reals, [reals]), symbol)
        return _Lanes(builder, builder.call(intrinsic, values))
