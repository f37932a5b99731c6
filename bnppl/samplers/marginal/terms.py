"""A model's log density as separate terms, which show what each latent variable touches."""

import functools
import threading
from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.samplers import density, rewriting
from bnppl.samplers.derived import Derived
from bnppl.samplers.target import QUICKLY, Block, compiled
from bnppl.samplers.unconstrained import unwrapped, wraps

IMPOSSIBLE = -1e100  # in place of -inf, which has no gradient
_VALUES_AT_ONCE = 2**18
_COMPILING = threading.Lock()


class Layout(NamedTuple):
    coordinates: dict[str, Ints]  # of each latent site in the point
    priors: dict[str, Ints]  # the terms that hold each site's prior
    is_prior: Flags  # for each term; the others are the likelihood's


class TermModel(Derived):
    """A density whose prior and likelihood are sums of terms."""

    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @abstractmethod
    def terms(self, point: Any) -> Any: ...

    @abstractmethod
    def redrawn(self, key: Any, point: Any, sites: Collection[str]) -> Any:
        """The point, with these sites drawn from their prior given the others."""

    @property
    def dimension(self) -> int:
        return sum(map(len, self.layout.coordinates.values()))

    def parts(self, point: Any) -> tuple[Any, Any]:
        terms, is_prior = self.terms(point), self.layout.is_prior
        return jnp.where(is_prior, terms, 0).sum(), jnp.where(is_prior, 0, terms).sum()

    def terms_at(self, points: Floats) -> Floats:
        """(points, terms) values, in NumPy."""
        return in_batches(self, "terms", len(self.layout.is_prior), points, quickly=True)


@dataclass(frozen=True, eq=False)
class ModelTerms(TermModel):
    """A user's model, with a term for each entry of each site."""

    block: Block

    @property
    def source(self) -> object:
        return self.block.model

    @property
    def layout(self) -> Layout:
        return _traced(self.block)[2]

    def terms(self, point: Any) -> Any:
        traced, factors, _ = _traced(self.block)
        arrays = jax.core.eval_jaxpr(traced.jaxpr, traced.consts, point)
        pairs = zip(arrays, factors, strict=True)
        return jnp.concatenate([jnp.ravel(a if factor == 1 else factor * a) for a, factor in pairs])

    def redrawn(self, key: Any, point: Any, sites: Collection[str]) -> Any:
        places = [self.block.outline.coordinates[name] for name in sites]
        return density.redrawn(self.block.model, key, point, places, self.block.data).point

    def draw(self, key: Any) -> Any:
        return density.prior_point(self.block.model, key, self.block.data)


@functools.lru_cache(maxsize=8)
def _traced(block: Block) -> tuple[Any, list[float], Layout]:
    """The model is run once, however often its terms are needed."""
    sizes: dict[str, int] = {}

    def terms(point: Any) -> Any:
        found = density.at_point(block.model, point, block.data)
        priors = [own.log_prior for own in found.latents.values()]
        sizes.update(zip(found.latents, map(jnp.size, priors), strict=True))
        excesses = [own.log_excess for own in found.latents.values()]
        observed = [_entries(found.trace[name], own) for name, own in found.pointwise.items()]
        return [jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, priors)]), *excesses, *observed]

    precise = rewriting.in_float64(terms) if block.outline.single_precision else terms
    with density.tracing():
        traced = jax.make_jaxpr(precise)(jax.ShapeDtypeStruct((block.dimension,), np.float64))
    traced, factors = rewriting.summands(traced)
    ends = np.cumsum([0, *sizes.values()])
    layout = Layout(
        {name: np.arange(own.start, own.stop) for name, own in block.outline.coordinates.items()},
        {name: np.arange(ends[k], ends[k + 1]) for k, name in enumerate(sizes)},
        np.arange(sum(own.size for own in traced.out_avals)) < ends[-1],
    )
    return traced, factors, layout


def _entries(site: dict[str, Any], summed: Any) -> Any:
    """An observed site's terms, without the sum that `to_event` takes, or a factor's value."""
    whole, base = site["fn"], unwrapped(site["fn"])
    if isinstance(whole, dist.Unit) and site["scale"] is None:
        return whole.log_factor
    if whole.event_dim == base.event_dim or wraps(whole, dist.MaskedDistribution):
        return summed
    if site["scale"] is not None:
        return summed
    value = jnp.broadcast_to(
        site["value"], jnp.broadcast_shapes(jnp.shape(site["value"]), whole.shape())
    )
    return density.within_support({"fn": base, "value": value}, base.log_prob(value))


def in_batches(model: Derived, method: str, size: int, *arrays: Any, quickly: bool = False) -> Any:
    """`model.method` on each row of the arrays, in NumPy. One row takes about `size` values."""
    rows, count = int(np.clip(_VALUES_AT_ONCE // max(size, 1), 1, 64)), len(arrays[0])
    with _COMPILING:
        shapes = tuple((rows, *array.shape[1:]) for array in arrays)
        function = _compiled(model, method, shapes, quickly)
    outputs = []
    with density.running():
        for start in range(0, count, rows):
            own = np.minimum(np.arange(start, start + rows), count - 1)
            outputs.append(jax.device_get(function(*(array[own] for array in arrays))))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *outputs)


@functools.lru_cache(maxsize=8)
def _compiled(
    model: Derived, method: str, shapes: tuple[tuple[int, ...], ...], quickly: bool
) -> Callable[..., Any]:
    function = getattr(model, method)

    def mapped(*arrays: Any) -> Any:
        if len(arrays[0]) > 1:
            return jax.vmap(function)(*arrays)
        return jax.tree.map(lambda own: own[None], function(*(array[0] for array in arrays)))

    arguments = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
    return compiled(mapped, arguments, model.source, QUICKLY if quickly else None)


class Reduced(NamedTuple):
    """Where the coordinates of a point go, once some of them are taken out."""

    kept: Ints
    order: Ints  # from the kept coordinates followed by the others, back to the point

    @classmethod
    def without(cls, dimension: int, removed: Ints) -> "Reduced":
        """`removed` may hold -1 as padding."""
        kept = np.setdiff1d(np.arange(dimension), removed)
        sources = np.concatenate([kept, removed.ravel()])
        return cls(kept, np.argsort(sources)[np.count_nonzero(sources < 0) :])

    def joined(self, kept: Any, removed: Any) -> Any:
        point = jnp.concatenate([kept, jnp.ravel(removed)])
        in_order = np.array_equal(self.order, np.arange(len(point)))
        return point if in_order else point[self.order]
