"""A NumPyro model as functions of one flat, unconstrained point."""

import math
import operator
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.extend.core import ClosedJaxpr, Jaxpr
from numpyro import handlers
from numpyro.infer.util import compute_log_probs

from bnppl.core.errors import InputError
from bnppl.samplers.unconstrained import (
    UnconstrainedSite,
    is_flat,
    unconstrained_site,
    unmasked_entries,
    unwrapped,
)

Model = Callable[..., Any]

# NumPyro keeps one handler stack for the whole process, so only one thread may run a model.
_MODEL_LOCK = threading.RLock()
_SLOW_OPERATIONS = {"exp": 3, "log": 8, "log1p": 8, "pow": 20, "lgamma": 40, "cos": 10, "sin": 10}


def float64() -> AbstractContextManager[Any]:
    """Compute in float64 inside this block, in this thread only."""
    return jax.enable_x64(True)


@contextmanager
def tracing() -> Iterator[None]:
    """Models run inside this block, under the same settings whatever the caller's are.

    With NumPyro's validation off, a value outside a support can get a finite density.
    """
    with (
        _MODEL_LOCK,
        float64(),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        handlers.block(),
        _replaced(dist.Distribution, "_validate_args", lambda _: True),
        _replaced(dist.Distribution, "_validate_sample", _validating_in_jax),
        _replaced(sys.modules.get("jax._src.dtypes"), "canonicalize_value", _converting_afresh),
    ):
        yield


@contextmanager
def _replaced(owner: Any, name: str, replacement: Callable[[Any], Any]) -> Iterator[None]:
    """Versions of JAX and NumPyro that lack the attribute are left alone."""
    if (usual := getattr(owner, name, None)) is None:
        yield
        return
    setattr(owner, name, replacement(usual))
    try:
        yield
    finally:
        setattr(owner, name, usual)


def _validating_in_jax(validate: Any) -> Any:
    """NumPyro compares a NumPy value with its bounds in NumPy, which fails if they are traced."""
    return lambda self, value: validate(self, jnp.asarray(value))


def _converting_afresh(convert: Any) -> Any:
    """JAX 0.10 remembers how it converted an array, even across precisions. Data that the caller
    has used in float32 would come back so, and the reverse. A view is a new array to it."""
    return lambda value: convert(value.view() if type(value) is np.ndarray else value)


class DrawnByBlock(dist.Distribution):
    """A prior on the real line that has no sampler, because its block's `draw_prior` is one."""

    arg_constraints: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]
    support = dist.constraints.real


class ModelEvaluation(NamedTuple):
    point: Any
    log_prior: Any
    log_likelihood: Any  # every observed site and factor
    sites: dict[str, Any]  # latent and deterministic values
    pointwise: dict[str, Any]  # the terms of the log likelihood, by site
    trace: dict[str, Any]
    coordinates: dict[str, slice]  # of each latent site in the point


def _is_latent(site: Mapping[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"] and site["value"] is None


def is_factor(site: Mapping[str, Any]) -> bool:
    return isinstance(unwrapped(site["fn"]), dist.Unit)


def _refuse_latent(site: Mapping[str, Any]) -> None:
    if _is_latent(site):
        raise InputError(
            f"The latent site {site['name']!r} is inside scan or cond. Sample it, or its noise for "
            "all steps, before the scan or cond; observed sites may stay inside."
        )


def widened(tree: Any) -> Any:
    """The same arrays, with every floating-point one in float64. Anything else is left alone."""

    def widen(leaf: Any) -> Any:
        floating = isinstance(leaf, jax.Array | np.ndarray | np.generic) and leaf.dtype.kind == "f"
        if not floating or leaf.dtype == np.float64:
            return leaf
        with jax.ensure_compile_time_eval():  # the model may hand its data to NumPy
            return leaf.astype(np.float64)

    try:
        leaves, structure = jax.tree.flatten(tree)
    except (TypeError, ValueError):  # a dict whose keys cannot be sorted
        return tree
    wide = list(map(widen, leaves))
    return tree if all(map(operator.is_, leaves, wide)) else jax.tree.unflatten(structure, wide)


class _Substitute(handlers.substitute):
    """The body of a scan is traced once, so every step would get the same coordinates."""

    def process_message(self, msg: Any) -> None:
        if msg["type"] == "sample" and msg["is_observed"]:
            msg["value"] = widened(msg["value"])
        if msg["type"] != "control_flow":
            return super().process_message(msg)
        msg["kwargs"]["substitute_stack"].append(("substitute", _refuse_latent))
        if msg["fn"].__name__ == "scan_wrapper":  # a carry must keep its type from step to step
            step, *rest = msg["args"]
            msg["args"] = (lambda *args: widened(step(*args)), *widened(rest))
        return None


def evaluate(
    model: Model, data: Mapping[str, Any], choose: Callable[[UnconstrainedSite], Any]
) -> ModelEvaluation:
    """Run the model, with each latent site at the coordinates that `choose` gives it."""
    pieces, coordinates = [jnp.zeros(0)], {}
    log_priors, excesses = [], []

    def latent_value(site: dict[str, Any]) -> Any:
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise InputError(f"The plate {site['name']!r} subsamples. The evidence needs all rows.")
        if not _is_latent(site):
            return None
        free_site = unconstrained_site(site, _has_sampler(site["fn"]))
        free, used = choose(free_site), sum(piece.size for piece in pieces)
        pieces.append(jnp.ravel(free))
        coordinates[site["name"]] = slice(used, used + pieces[-1].size)
        log_priors.append(free_site.log_prior(free))
        excesses.extend([free_site.log_excess(free)] if free_site.log_excess else [])
        return free_site.constrain(free)

    substituted = _Substitute(model, substitute_fn=latent_value)
    log_probs, trace = compute_log_probs(substituted, (), dict(data), {}, sum_log_prob=False)
    pointwise = {
        n: _within_support(trace[n], p) for n, p in log_probs.items() if n not in coordinates
    }
    kept = [n for n, site in trace.items() if n in coordinates or site["type"] == "deterministic"]
    return ModelEvaluation(
        jnp.concatenate(pieces),
        sum(log_priors, jnp.zeros(())),
        sum((*map(jnp.sum, pointwise.values()), *excesses), jnp.zeros(())),
        {name: trace[name]["value"] for name in kept},
        pointwise,
        trace,
        coordinates,
    )


def _has_sampler(prior: Any) -> bool:
    inner = getattr(prior, "base_dist", None)
    own = isinstance(prior, DrawnByBlock) or type(prior).sample is not dist.Distribution.sample
    return own and (inner is None or _has_sampler(inner))


def _within_support(site: Mapping[str, Any], log_prob: Any) -> Any:
    """A support that moves with the parameters binds even a distribution that does not validate."""
    base, value = unwrapped(site["fn"]), site["value"]
    if not isinstance(getattr(type(base), "support", None), property):
        return log_prob
    shown = unmasked_entries(site["fn"], jnp.shape(value))
    hidden = ~shown.any(tuple(range(-base.event_dim, 0)))
    return jnp.where(jnp.all(base.support(jnp.asarray(value)) | hidden), log_prob, -jnp.inf)


def at_point(model: Model, point: Any, data: Mapping[str, Any]) -> ModelEvaluation:
    """Run the model with its latent sites read, in order, from `point`."""
    used = 0

    def next_piece(free_site: UnconstrainedSite) -> Any:
        nonlocal used
        start, used = used, used + math.prod(free_site.shape)
        return point[start:used].reshape(free_site.shape)

    return evaluate(model, data, next_piece)


def prior_point(model: Model, key: Any, data: Mapping[str, Any]) -> Any:
    def draw(free_site: UnconstrainedSite) -> Any:
        nonlocal key
        key, used = jax.random.split(key)
        return free_site.draw(used)

    return evaluate(model, data, draw).point


class Outline(NamedTuple):
    dimension: int
    observations: int
    operations: int  # roughly the arithmetic in one evaluation
    coordinates: dict[str, slice]
    shapes: dict[str, tuple[int, ...]]  # of the latent sites' values
    flat: tuple[str, ...]  # the latent sites that are masked or improper
    terms: dict[str, int]  # how many each observed site and factor adds to the log likelihood
    factors: tuple[str, ...]


def measure(model: Model, data: Mapping[str, Any]) -> Outline:
    """What one trace of the model shows, without computing anything."""
    evaluations = []

    def record(abstract: Mapping[str, Any]) -> None:
        evaluations.append(evaluate(model, abstract, lambda site: jnp.zeros(site.shape)))

    operations = _operations(jax.make_jaxpr(record)(data).jaxpr)
    [found] = evaluations
    return Outline(
        dimension=found.point.size,
        observations=sum(np.size(found.trace[name]["value"]) for name in found.pointwise),
        operations=operations,
        coordinates=found.coordinates,
        shapes={name: np.shape(found.sites[name]) for name in found.coordinates},
        flat=tuple(name for name in found.coordinates if is_flat(found.trace[name]["fn"])),
        terms={name: np.size(terms) for name, terms in found.pointwise.items()},
        factors=tuple(name for name in found.pointwise if is_factor(found.trace[name])),
    )


def _operations(jaxpr: Any) -> int:
    total = 0
    for equation in jaxpr.eqns:
        inner = [p for p in equation.params.values() if isinstance(p, Jaxpr | ClosedJaxpr)]
        if inner:
            steps = equation.params.get("length", 1)
            total += steps * sum(_operations(getattr(part, "jaxpr", part)) for part in inner)
        else:
            arrays = (*equation.invars, *equation.outvars)
            size = max((getattr(array.aval, "size", 0) for array in arrays), default=0)
            total += size * _SLOW_OPERATIONS.get(equation.primitive.name, 1)
    return total
