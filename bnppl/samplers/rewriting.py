"""Changes to a traced model, made on JAX's own record of its operations (a jaxpr)."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

# The operations that jaxlib hands to LAPACK.
LINEAR_ALGEBRA = frozenset(
    {"cholesky", "triangular_solve", "lu", "eig", "eigh", "svd", "qr", "geqrf", "schur"}
)
_WORK_IN_A_BATCH = 5000  # jaxlib shares a batch between threads from 200,000 operations on
_SLOW_OPERATIONS = {"exp": 3, "log": 8, "log1p": 8, "pow": 20, "lgamma": 40, "cos": 10, "sin": 10}
_LAST_DIGITS = np.float64(1 + 2.0**-50)
_PASSES_OF_A_LOOP = 4  # a guess, where their number depends on the values


def _is_jaxpr(value: Any) -> bool:
    return isinstance(value, Jaxpr | ClosedJaxpr)


def _inner(equation: Any) -> list[Any]:
    """The bodies of a call, a loop or a branch."""
    values = jax.tree.leaves(list(equation.params.values()), is_leaf=_is_jaxpr)
    return [getattr(value, "jaxpr", value) for value in values if _is_jaxpr(value)]


def equations(jaxpr: Any) -> Iterator[Any]:
    """Every operation, including those inside calls, loops and branches."""
    for equation in jaxpr.eqns:
        yield equation
        for body in _inner(equation):
            yield from equations(body)


def operations(jaxpr: Any) -> int:
    """Roughly the arithmetic in one evaluation."""
    total = 0
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if bodies := _inner(equation):
            passes = equation.params.get("length", _PASSES_OF_A_LOOP if name == "while" else 1)
            total += passes * sum(map(operations, bodies))
        else:
            arrays = (*equation.invars, *equation.outvars)
            size = max((getattr(array.aval, "size", 0) for array in arrays), default=0)
            total += size * _SLOW_OPERATIONS.get(name, 1)
            if name in LINEAR_ALGEBRA:
                total += size * equation.invars[0].aval.shape[-1] // 8
    return total


def has_single_precision(jaxpr: Any) -> bool:
    return any(_is_narrow(value.aval) for own in equations(jaxpr) for value in own.outvars)


def in_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, with none of its steps in single precision.

    JAX takes the logarithm or the log-gamma of int32 counts in float32, even where float64 is on.
    """
    return _rewritten(function, _widened)


def with_small_batches(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, which hands LAPACK only a few matrices at a time.

    jaxlib shares a large batch among the threads of XLA's pool and waits for them, while it holds
    one of those threads itself. When each thread waits in such a call, the process hangs.
    Apply this last, since `vmap` makes new batches.
    """
    return _rewritten(function, _batches_split)


def rounded_otherwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, with the last digits of every sum's first operand changed. Its value
    moves by about its own rounding error."""
    return _rewritten(function, _sums_disturbed)


def _rewritten(function: Callable[..., Any], rewrite: Callable[[Any], Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(lambda: function(*arguments), return_shape=True)()
        changed = rewrite(traced)
        outputs = jax.core.eval_jaxpr(changed.jaxpr, changed.consts)
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return call


def _with_bodies(equation: Any, rewrite: Callable[[Any], Any]) -> dict[str, Any]:
    """An operation's parameters, with each body among them rewritten."""

    def visit(value: Any) -> Any:
        return rewrite(value) if _is_jaxpr(value) else value

    return {
        name: jax.tree.map(visit, value, is_leaf=_is_jaxpr)
        if _is_jaxpr(value) or (isinstance(value, tuple) and any(map(_is_jaxpr, value)))
        else value
        for name, value in equation.params.items()
    }


def _is_narrow(value: Any) -> bool:
    return getattr(value, "dtype", None) in (np.float16, np.float32)


def _widened(traced: Any) -> Any:
    replacements: dict[Any, Any] = {}

    def wide(value: Any) -> Any:
        if not _is_narrow(value.aval):
            return value
        aval = value.aval.update(dtype=np.dtype(np.float64))
        if isinstance(value, Literal):
            return Literal(np.asarray(value.val, np.float64), aval)
        return replacements.setdefault(value, Var(aval))

    def widened(equation: Any) -> Any:
        params = _with_bodies(equation, _widened)
        for name, value in params.items():
            if isinstance(value, np.dtype) and value in (np.float16, np.float32):
                params[name] = np.dtype(np.float64)
        invars, outvars = list(map(wide, equation.invars)), list(map(wide, equation.outvars))
        return equation.replace(invars=invars, outvars=outvars, params=params)

    jaxpr = getattr(traced, "jaxpr", traced)
    variables = {
        name: list(map(wide, getattr(jaxpr, name))) for name in ("constvars", "invars", "outvars")
    }
    changed = jaxpr.replace(eqns=list(map(widened, jaxpr.eqns)), **variables)
    if not isinstance(traced, ClosedJaxpr):
        return changed
    return ClosedJaxpr(changed, [c.astype(float) if _is_narrow(c) else c for c in traced.consts])


def _sums_disturbed(traced: Any) -> Any:
    jaxpr, changed = getattr(traced, "jaxpr", traced), []
    [product] = jax.make_jaxpr(lambda x: jax.lax.mul(x, _LAST_DIGITS))(np.float64(1)).eqns
    for own in jaxpr.eqns:
        own = own.replace(params=_with_bodies(own, _sums_disturbed))
        if own.primitive.name in ("add", "sub") and own.invars[0].aval.dtype == np.float64:
            first, disturbed = own.invars[0], Var(own.invars[0].aval)
            changed.append(product.replace(invars=[first, product.invars[1]], outvars=[disturbed]))
            own = own.replace(invars=[disturbed, own.invars[1]])
        changed.append(own)
    jaxpr = jaxpr.replace(eqns=changed)
    return ClosedJaxpr(jaxpr, traced.consts) if isinstance(traced, ClosedJaxpr) else jaxpr


def summands(traced: Any) -> tuple[Any, list[float]]:
    """A traced function whose outputs that are sums are replaced by what they add up, and the
    factor that each new output has in the total."""
    jaxpr = traced.jaxpr
    makers = {own.outvars[0]: own for own in jaxpr.eqns if len(own.outvars) == 1}

    def parts(value: Any, factor: float) -> Iterator[tuple[Any, float]]:
        maker = None if isinstance(value, Literal) else makers.get(value)
        name, inputs = (maker.primitive.name, maker.invars) if maker else ("", [])
        constants = [float(own.val) for own in inputs if isinstance(own, Literal)]
        is_one = value.aval.size == 1
        if name == "reduce_sum" and is_one:
            yield inputs[0], factor
        elif name in ("add", "sub") and is_one:
            yield from parts(inputs[0], factor)
            yield from parts(inputs[1], factor if name == "add" else -factor)
        elif name in ("neg", "reshape", "broadcast_in_dim") and is_one:
            yield from parts(inputs[0], -factor if name == "neg" else factor)
        elif name == "mul" and is_one and len(constants) == 1:
            [other] = (own for own in inputs if not isinstance(own, Literal))
            yield from parts(other, factor * constants[0])
        else:
            yield value, factor

    outputs, factors = zip(
        *(own for value in jaxpr.outvars for own in parts(value, 1)), strict=True
    )
    return ClosedJaxpr(jaxpr.replace(outvars=list(outputs)), traced.consts), list(factors)


def _batches_split(traced: Any) -> Any:
    jaxpr = getattr(traced, "jaxpr", traced)
    if not any(own.primitive.name in LINEAR_ALGEBRA for own in equations(jaxpr)):
        return traced
    changed = jaxpr.replace(
        eqns=[
            _in_turns(own)
            if own.primitive.name in LINEAR_ALGEBRA
            else own.replace(params=_with_bodies(own, _batches_split))
            for own in jaxpr.eqns
        ]
    )
    return ClosedJaxpr(changed, traced.consts) if isinstance(traced, ClosedJaxpr) else changed


def _in_turns(equation: Any) -> Any:
    """One operation on a batch of matrices, as a loop over parts of the batch."""
    operands = [value.aval for value in equation.invars]
    batch, matrix = operands[0].shape[:-2], operands[0].shape[-2:]
    work = max(matrix) * max(math.prod(own.shape[-2:]) for own in operands)
    most = max(_WORK_IN_A_BATCH // max(work, 1), 1)
    if math.prod(batch) <= most:
        return equation

    @jax.jit
    def looped(*arrays: Any) -> Any:
        flat = [array.reshape(-1, *array.shape[-2:]) for array in arrays]
        found = jax.lax.map(
            lambda some: equation.primitive.bind(*some, **equation.params),
            flat,
            batch_size=most if most > 1 else None,
        )
        return jax.tree.map(lambda array: array.reshape(*batch, *array.shape[1:]), found)

    shapes = (jax.ShapeDtypeStruct(own.shape, own.dtype) for own in operands)
    [call] = jax.make_jaxpr(lambda *arrays: looped(*arrays))(*shapes).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)
