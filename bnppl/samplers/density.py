"""A NumPyro model as functions of one flat, unconstrained point."""

import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.infer.util import compute_log_probs

from bnppl.samplers import rewriting
from bnppl.samplers.latents import Chooser, Coordinates, Latent, Model, Place
from bnppl.samplers.unconstrained import (
    UnconstrainedSite,
    is_flat,
    is_unusual,
    unmasked_entries,
    unwrapped,
    wraps,
)

# NumPyro keeps one handler stack for the whole process, so only one thread may run a model.
_MODEL_LOCK = threading.RLock()


def float64() -> AbstractContextManager[Any]:
    """Compute in float64 inside this block, in this thread only."""
    return jax.enable_x64(True)


@contextmanager
def running() -> Iterator[None]:
    """Compiled models run inside this block, where NaN and infinity are ordinary results."""
    with float64(), jax.debug_nans(False), jax.debug_infs(False):
        yield


@contextmanager
def tracing() -> Iterator[None]:
    """Models run inside this block, under the same settings whatever the caller's are.

    With NumPyro's validation off, a value outside a support can get a finite density.
    """
    with (
        _MODEL_LOCK,
        running(),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.disable_jit(False),
        jax.check_tracer_leaks(False),
        handlers.block(),
        _replaced(dist.Distribution, "_validate_args", lambda _: True),
        _replaced(dist.Distribution, "_validate_sample", _validating_in_jax),
        _replaced(sys.modules.get("jax._src.dtypes"), "canonicalize_value", _converting_afresh),
    ):
        yield


@contextmanager
def _replaced(owner: Any, name: str, replacement: Callable[[Any], Any]) -> Iterator[None]:
    """Without its patch a density can be wrong, so a missing attribute is an error."""
    if not hasattr(owner, name):
        raise RuntimeError(
            f"bnppl relies on `{name}` inside JAX or NumPyro, which the installed versions lack. "
            "Install earlier versions of both, or a later bnppl."
        )
    usual = getattr(owner, name)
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


class Portable:
    """A user's function that keeps its data in float64 when it is sent to another process.

    JAX narrows an array to float32 as it unpickles it, unless float64 is on at that moment.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.function(*arguments, **named)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (cloudpickle.dumps(self.function),)


def _unpickled(pickled: bytes) -> Portable:
    with float64():
        return Portable(cloudpickle.loads(pickled))


class ModelEvaluation(NamedTuple):
    point: Any
    log_prior: Any
    log_likelihood: Any  # every observed site and factor
    sites: dict[str, Any]  # latent and deterministic values
    pointwise: dict[str, Any]  # the terms of the log likelihood, by site
    trace: dict[str, Any]
    coordinates: dict[str, slice]  # of each latent site in the point
    latents: dict[str, Latent]
    states: dict[str, int]  # the number that each discrete latent site has


def is_factor(site: Mapping[str, Any]) -> bool:
    return isinstance(unwrapped(site["fn"]), dist.Unit)


def _is_qualified(site: Mapping[str, Any]) -> bool:
    return site["scale"] is not None or wraps(site["fn"], dist.MaskedDistribution)


def evaluate(model: Model, data: Mapping[str, Any], choose: Chooser) -> ModelEvaluation:
    """Run the model, with each latent site at the coordinates that `choose` gives it."""
    handler = Coordinates(model, choose)
    log_probs, trace = compute_log_probs(handler, (), dict(data), {}, sum_log_prob=False)
    coordinates = dict(sorted(handler.places.items(), key=lambda entry: entry[1].start))
    latents = {name: handler.latents[name] for name in coordinates}
    pointwise = {n: within_support(trace[n], p) for n, p in log_probs.items() if n not in latents}
    excesses = [own.log_excess for own in latents.values() if own.log_excess.size]
    kept = [n for n, site in trace.items() if n in latents or site["type"] == "deterministic"]
    return ModelEvaluation(
        jnp.concatenate([jnp.zeros(0), *(jnp.ravel(own.free) for own in latents.values())]),
        sum((jnp.sum(own.log_prior) for own in latents.values()), jnp.zeros(())),
        sum(map(jnp.sum, (*pointwise.values(), *excesses)), jnp.zeros(())),
        {name: trace[name]["value"] for name in kept},
        pointwise,
        trace,
        coordinates,
        latents,
        handler.states,
    )


def within_support(site: Mapping[str, Any], log_prob: Any) -> Any:
    """A support that moves with the parameters binds even a distribution that does not validate."""
    base, value = unwrapped(site["fn"]), site["value"]
    if not isinstance(getattr(type(base), "support", None), property):
        return log_prob
    shown = unmasked_entries(site["fn"], jnp.shape(value))
    hidden = ~shown.any(tuple(range(-base.event_dim, 0)))
    inside = base.support(jnp.asarray(value)) | hidden
    # A term may be the sum over several entries.
    inside = inside.all(tuple(range(jnp.ndim(log_prob), inside.ndim)))
    return jnp.where(inside, log_prob, -jnp.inf)


def at_point(model: Model, point: Any, data: Mapping[str, Any]) -> ModelEvaluation:
    """Run the model with its latent sites read, in order, from `point`."""
    return evaluate(model, data, lambda site, place: place.read(point, site.shape))


def prior_point(model: Model, key: Any, data: Mapping[str, Any]) -> Any:
    def draw(site: UnconstrainedSite, place: Place) -> Any:
        return site.draw(jax.random.fold_in(key, place.start + place.step))

    return evaluate(model, data, draw).point


def redrawn(
    model: Model, key: Any, point: Any, places: Sequence[slice], data: Mapping[str, Any]
) -> ModelEvaluation:
    """Run the model at `point`, except that the sites in these places are drawn from the prior."""

    def choose(site: UnconstrainedSite, place: Place) -> Any:
        if any(own.start <= place.start < own.stop for own in places):
            return site.draw(jax.random.fold_in(key, place.start + place.step))
        return place.read(point, site.shape)

    return evaluate(model, data, choose)


class Outline(NamedTuple):
    dimension: int
    observations: int  # including masked ones
    operations: int  # roughly the arithmetic in one evaluation
    coordinates: dict[str, slice]
    shapes: dict[str, tuple[int, ...]]  # of the latent sites' values
    flat: tuple[str, ...]  # the latent sites that are masked or improper
    terms: dict[str, int]  # how many each observed site and factor adds to the log likelihood
    factors: tuple[str, ...]
    states: dict[str, int]  # the number that each discrete latent site has
    unusual: tuple[str, ...]  # the latent sites whose samplers are tested against their densities
    qualified: tuple[str, ...]  # the observed sites that are masked or scaled
    values: int  # in one draw of all latent and deterministic sites
    primitives: frozenset[str]  # the names of JAX's operations that it uses
    single_precision: bool  # whether JAX would take some step in float32


def measure(model: Model, data: Mapping[str, Any]) -> Outline:
    """What one trace of the model shows, without computing anything."""
    evaluations = []

    def record(abstract: Mapping[str, Any]) -> None:
        evaluations.append(evaluate(model, abstract, lambda site, _: jnp.zeros(site.shape)))

    jaxpr = jax.make_jaxpr(record)(data).jaxpr
    [found] = evaluations
    return Outline(
        dimension=found.point.size,
        observations=sum(np.size(found.trace[name]["value"]) for name in found.pointwise),
        operations=rewriting.operations(jaxpr),
        coordinates=found.coordinates,
        shapes={name: np.shape(found.sites[name]) for name in found.coordinates},
        flat=tuple(name for name in found.coordinates if is_flat(found.trace[name]["fn"])),
        terms={name: np.size(terms) for name, terms in found.pointwise.items()},
        factors=tuple(name for name in found.pointwise if is_factor(found.trace[name])),
        states=found.states,
        unusual=tuple(n for n in found.coordinates if is_unusual(found.trace[n]["fn"])),
        qualified=tuple(name for name in found.pointwise if _is_qualified(found.trace[name])),
        values=sum(map(np.size, jax.tree.leaves(found.sites))),
        primitives=frozenset(own.primitive.name for own in rewriting.equations(jaxpr)),
        single_precision=rewriting.has_single_precision(jaxpr),
    )
