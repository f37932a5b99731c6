"""Blocks, and a batch of them as the log density that samplers see.

Everything is compiled for tiles of one fixed shape, so no compilation depends on the number of
blocks, chains, draws or live points.
"""

import copy
import functools
import itertools
import operator
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from bnppl.core.arrays import Flags, Floats, Ints
from bnppl.core.jax_cache import compiling
from bnppl.samplers import density, rewriting
from bnppl.samplers.density import running, tracing
from bnppl.samplers.estimate import CHAINS, Request
from bnppl.samplers.latents import Model
from bnppl.samplers.rounding import RoundingGuard

_CALL_SECONDS = 1e-4
_SMALL = 16  # the cost of a block that shares a tile with most others
_LARGE = 256  # beyond this cost, every tile has one row
_MANY_OPERATIONS = 40_000  # in a model that is large whatever its data
_DEAR = 2e-5  # seconds for one evaluation
_VALUES_IN_A_TILE = 2**21
QUICKLY = {"xla_backend_optimization_level": 1}  # for functions that are seldom called


class Symmetry(Protocol):
    """Maps of (points, dimension) arrays that keep the prior and the likelihood, such as the
    relabellings of a mixture, and a region that holds one image of each point."""

    @property
    def log_count(self) -> float:
        """The log of the number of maps."""

    def contains(self, points: Floats) -> Flags: ...

    def fold(self, points: Floats) -> Floats:
        """Each point's image in the region."""


@dataclass(frozen=True, eq=False)
class Block:
    """One integral: the evidence of the NumPyro model `model(**data)`.

    `draw_prior(rng, count, **data)` may give (count, dimension) unconstrained prior draws in
    NumPy, which saves compiling JAX's samplers. `rounding` is the floating-point error of the
    log density in nats, which is added to the estimate's error. `ridge(points, **data)` may give
    a curve that the points can lie along, as a shift of the later coordinates that depends on the
    first alone; nested sampling straightens it out where that helps. A block that is `unimodal`
    is spared the search for modes, unless its chains settle apart.

    With a `symmetry`, the prior is folded onto its region: multiplied by the number of maps there,
    and zero elsewhere. The evidence is the same, and the draws have one labelling. `depth` is a
    forecast of the nats of prior mass between the prior and the posterior, with which estimators
    that start from the prior decline a block that they cannot reach.
    """

    model: Model
    data: Mapping[str, Any]
    draw_prior: Callable[..., Floats] | None = None
    rounding: float = 0.0
    ridge: Callable[..., Floats] | None = None
    unimodal: bool = False
    symmetry: Symmetry | None = None
    depth: float | None = None

    @functools.cached_property
    def signature(self) -> Hashable:
        """Blocks with equal signatures share their compiled code."""
        arrays = sorted((name, np.asarray(value)) for name, value in self.data.items())
        return self.model, tuple((name, a.shape, a.dtype.str) for name, a in arrays)

    @property
    def factors(self) -> Sequence["Block"]:
        """Blocks for successive coordinates of this one, whose densities multiply to its own."""
        return (self,)

    @property
    def is_users(self) -> bool:
        """Whether a user wrote the model. bnppl's own have one mode or bring their prior draws."""
        return not (self.unimodal or self.draw_prior)

    @property
    def dimension(self) -> int:
        return program(self.signature).dimension

    @property
    def cost(self) -> int:
        return program(self.signature).cost

    @property
    def seconds(self) -> float:
        return program(self.signature).seconds

    @property
    def outline(self) -> density.Outline:
        return program(self.signature).outline


class _Program:
    """The compiled functions of one signature. Each maps a (rows, points) tile."""

    def __init__(self, model: Model, shapes: Sequence[tuple[str, Any, str]]) -> None:
        self.model, self.shapes = model, shapes
        self.compiled: dict[str, Any] = {}
        self._tiled: dict[str, Any] = {}
        self._locks: dict[str, threading.Lock] = {}
        self.outline = density.measure(model, self.abstract_data())
        self.dimension, observations, operations = self.outline[:3]
        data_size = sum(int(np.prod(shape)) for _, shape, _ in shapes)
        # Roughly the arithmetic in one evaluation. Dear models get small tiles, to pad less.
        self.cost = self.dimension + max(data_size, observations) // 8
        if operations > _MANY_OPERATIONS:
            self.cost = max(self.cost, _LARGE + 1)
        rows = 16 if self.cost <= _SMALL else 4 if self.cost <= 64 else 1
        # A fixed estimate for one evaluation, so that budgets end alike on any machine.
        self.seconds = 1e-9 * (300 + operations / 4 + self.dimension * (50 + self.dimension / 4))
        self.lanes = 128 if self.seconds < 2e-6 else 16 if self.seconds < 5e-5 else CHAINS
        # A loop under `vmap` runs for as long as its slowest point needs.
        self.one_by_one = "while" in self.outline.primitives and self.seconds > 5e-5
        self.tiles = {
            "tempered": (1, 1 if self.one_by_one else self.lanes),
            "pointwise": (1, 64),
            "gradient": (rows, CHAINS),
            "parts": (
                max(rows // 2, 1),
                512 if self.cost <= _LARGE else CHAINS if self.one_by_one else 64,
            ),
            "sites": (1, int(np.clip(_VALUES_IN_A_TILE // (self.outline.values + 1), 1, 256))),
            "rounding": (1, CHAINS),
            "prior": (1, 512),
        }

    def abstract_data(self, *leading: int) -> dict[str, Any]:
        return {n: jax.ShapeDtypeStruct((*leading, *s), np.dtype(t)) for n, s, t in self.shapes}

    def parts(self, point: Any, data: Any) -> Any:
        return jax.core.eval_jaxpr(
            self._traced.jaxpr, self._traced.consts, point, *jax.tree.leaves(data)
        )[0]

    @functools.cached_property
    def _traced(self) -> Any:
        """The model is run once, for all the functions that need only its density."""

        def parts(point: Any, data: Any) -> Any:
            evaluation = density.at_point(self.model, point, data)
            return jnp.stack([evaluation.log_prior, evaluation.log_likelihood])

        point = jax.ShapeDtypeStruct((self.dimension,), np.float64)
        return jax.make_jaxpr(self.precise(parts))(point, self.abstract_data())

    def precise(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return rewriting.in_float64(function) if self.outline.single_precision else function

    def gradient(self, point: Any, data: Any) -> Any:
        """The log density and its gradient. Where either is undefined: -inf and zero."""
        value, slope = jax.value_and_grad(lambda at: self.parts(at, data).sum())(point)
        both, undefined = jnp.append(value, slope), np.append(-np.inf, np.zeros(self.dimension))
        return jnp.where(jnp.isfinite(both).all(), both, undefined)

    def tempered(self, point_and_beta: Any, data: Any) -> Any:
        parts, pull_back = jax.vjp(lambda at: self.parts(at, data), point_and_beta[:-1])
        return jnp.concatenate([parts, *pull_back(jnp.stack([1.0, point_and_beta[-1]]))])

    def rounding(self, point: Any, data: Any) -> Any:
        return rewriting.rounded_otherwise(self.parts)(point, data)

    def pointwise(self, point: Any, data: Any) -> Any:
        return self.precise(lambda: density.at_point(self.model, point, data).pointwise)()

    def sites(self, point: Any, data: Any) -> Any:
        return self.precise(lambda: density.at_point(self.model, point, data).sites)()

    def prior(self, seed: Any, data: Any) -> Any:
        return density.prior_point(self.model, jax.random.key(seed[0].astype(int)), data)

    def tiled(self, name: str) -> Any:
        if name not in self._tiled:
            over_points = _in_turn if self.one_by_one else jax.vmap
            row = over_points(getattr(self, name), (0, None))
            self._tiled[name] = jax.jit(_only_row(row) if self.cost > _LARGE else jax.vmap(row))
        return self._tiled[name]

    def function(self, name: str) -> Any:
        """It takes (rows, width, points), the order in which NumPy works fastest on few columns."""
        rows, points = self.tiles[name]
        width = {"prior": 1, "tempered": self.dimension + 1}.get(name, self.dimension)
        tile = jax.ShapeDtypeStruct((rows, width, points), np.float64)
        return self._compile(name, lambda at, data: self.tiled(name)(at.mT, data), rows, tile)

    def sampler(self, function: Callable[..., Any], arguments: Any) -> Any:
        def with_gradient(arguments: Any, data: Any) -> Any:
            def gradient(points: Any) -> tuple[Any, Any]:
                both = self.tiled("gradient")(points, data)
                return both[..., 0], both[..., 1:]

            return function(gradient, *arguments)

        return self._compile(function.__name__, with_gradient, self.tiles["gradient"][0], arguments)

    def _compile(self, name: str, function: Callable[..., Any], rows: int, tile: Any) -> Any:
        if name not in self.compiled:
            with self._locks.setdefault(name, threading.Lock()):
                if name not in self.compiled:
                    options = (
                        QUICKLY if name in ("prior", "sites", "pointwise", "rounding") else None
                    )
                    arguments = tile, self.abstract_data(rows)
                    self.compiled[name] = compiled(
                        function, arguments, self.model, options, self.outline.primitives
                    )
        return self.compiled[name]


def compiled(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    model: object,
    options: Mapping[str, Any] | None = None,
    primitives: frozenset[str] = rewriting.LINEAR_ALGEBRA,
) -> Callable[..., Any]:
    """A function that runs `model`, compiled for arguments of these shapes.

    `primitives` are the operations that it may use, if those are known.
    """
    if primitives & rewriting.LINEAR_ALGEBRA:
        function = rewriting.with_small_batches(function)
    with tracing():
        lowered = jax.jit(function, compiler_options=dict(options or {})).lower(*arguments)
    with compiling(model):
        return lowered.compile()


def run_once(function: Callable[..., Any], model: object, *arguments: Any) -> Any:
    """The result, in NumPy, of a function that runs `model` and is not needed again."""
    with running():
        return jax.device_get(compiled(function, arguments, model, QUICKLY)(*arguments))


def _in_turn(function: Callable[..., Any], _: Any) -> Callable[..., Any]:
    """Like `vmap` over the first argument, but as a loop."""
    return lambda points, data: jax.lax.map(lambda point: function(point, data), points)


def _only_row(function: Callable[..., Any]) -> Callable[..., Any]:
    """`vmap` over a single row. Indexing is far slower when the indices have a batch axis."""

    def mapped(*arguments: Any) -> Any:
        found = function(*jax.tree.map(operator.itemgetter(0), arguments))
        return jax.tree.map(operator.itemgetter(None), found)

    return mapped


def program(signature: Any) -> _Program:
    """A model that holds its own data serves one call. Few of those are kept, since each has
    hundreds of memory maps, and a process may have only 65,000."""
    return _of_many_blocks(signature) if signature[1] else _of_one_call(signature)


def _traced_program(signature: Any) -> _Program:
    with tracing():
        return _Program(*signature)


_of_many_blocks = functools.lru_cache(maxsize=256)(_traced_program)
_of_one_call = functools.lru_cache(maxsize=12)(_traced_program)


class Target:
    """Blocks of one signature. Points have the shape (blocks, points, dimension)."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.size = len(blocks)
        self._program = program(blocks[0].signature)
        self.dimension, self.cost = self._program.dimension, self._program.cost
        self.seconds, self.lanes = self._program.seconds, self._program.lanes
        self.is_dear = blocks[0].is_users and self.seconds > _DEAR
        self.spent = 0.0  # in those estimated seconds
        self._data = {n: np.stack([b.data[n] for b in blocks]) for n in blocks[0].data}
        self._guard = (
            RoundingGuard(self.rounding) if self.size == 1 and blocks[0].is_users else None
        )
        self.has_ridge = blocks[0].ridge is not None
        self._tile_data: dict[tuple[int, int], list[Any]] = {}

    def take(self, indices: Ints) -> "Target":
        taken = copy.copy(self)
        taken.blocks, taken.size = [self.blocks[index] for index in indices], len(indices)
        taken._data, taken._tile_data = {n: v[indices] for n, v in self._data.items()}, {}
        taken.spent = 0.0
        taken._guard = self._guard if taken.size == 1 else None
        return taken

    def parts(self, points: Floats) -> tuple[Floats, Floats]:
        """Log prior and log likelihood. Where either is undefined, both are -inf."""
        both = self._map("parts", points)
        if self._guard:
            self._guard.erase(points[0], both[0])
        for symmetry, rows in self._symmetries():
            inside = symmetry.contains(points[rows].reshape(-1, self.dimension))
            both[rows, :, 0] += np.where(inside, symmetry.log_count, -np.inf).reshape(
                -1, points.shape[1]
            )
        return _defined(both)

    def _symmetries(self) -> Iterator[tuple[Symmetry, slice]]:
        start = 0
        for symmetry, same in itertools.groupby(block.symmetry for block in self.blocks):
            rows = slice(start, start := start + len(list(same)))
            if symmetry:
                yield symmetry, rows

    def folded(self, points: Floats) -> Floats:
        for symmetry, rows in self._symmetries():
            points = points.copy()
            images = symmetry.fold(points[rows].reshape(-1, self.dimension))
            points[rows] = images.reshape(points[rows].shape)
        return points

    def tempered(self, points: Floats, beta: float) -> tuple[Floats, Floats, Floats]:
        """`parts` at (points, dimension) of one block, and the gradient with this power of the
        likelihood. An undefined gradient is zero, which keeps a Hamiltonian move valid.
        It goes on smoothly beyond a symmetry's region, where a move must be rejected."""
        found = self._map("tempered", np.column_stack([points, np.full(len(points), beta)])[None])[
            0
        ]
        if self._guard:
            self._guard.erase(points, found[:, :2])
        if symmetry := self.blocks[0].symmetry:
            found[:, 0] += symmetry.log_count
        gradient = found[:, 2:]
        gradient[~np.isfinite(gradient)] = 0
        return *_defined(found[:, :2]), gradient

    def log_density(self, points: Floats) -> Floats:
        return np.add(*self.parts(points))

    def rounding(self, points: Floats) -> Floats:
        """Roughly the floating-point error of the log density, in nats."""
        return np.abs(self._map("rounding", points).sum(-1) - self._map("parts", points).sum(-1))

    def gradient(self, points: Floats) -> tuple[Floats, Floats]:
        """The unfolded log density and its gradient. Where either is undefined: -inf and zero."""
        both = self._map("gradient", points)
        return both[..., 0], both[..., 1:]

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(gradient, *arguments)`, compiled once, on each tile of blocks and chains.

        Every array in the arguments and in the result has a first axis of blocks.
        """
        rows = self._program.tiles["gradient"][0]
        tiles, outputs = -(-self.size // rows), []
        with running():
            for tile, data in enumerate(self._data_by_tile(rows, 1, tiles)):
                own = np.minimum(tile * rows + np.arange(rows), self.size - 1)
                given = jax.tree.map(operator.itemgetter(own), arguments)
                outputs.append(self._program.sampler(function, given)(given, data))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[: self.size], *outputs)

    def ridge(self, points: Floats) -> Floats:
        assert self.blocks[0].ridge is not None
        return self.blocks[0].ridge(points, **{n: v[:, None] for n, v in self._data.items()})

    def draw_prior(self, rng: np.random.Generator, count: int) -> Floats:
        if draw := self.blocks[0].draw_prior:
            repeated = ((block, len(list(same))) for block, same in itertools.groupby(self.blocks))
            drawn = [draw(rng, count * times, **block.data).T for block, times in repeated]
            joined = np.concatenate(drawn, 1).reshape(self.dimension, self.size, count)
            return self.folded(np.ascontiguousarray(joined.swapaxes(0, 1)).mT)
        seeds = rng.integers(2**52, size=(self.size, count, 1)).astype(float)
        points = self.folded(self._map("prior", seeds))
        if self._guard:
            self._guard.include(points[0])
        return points

    def _map(self, name: str, points: Floats) -> Any:
        function, (rows, across) = self._program.function(name), self._program.tiles[name]
        count, width = points.shape[1:]
        strips = -(-count // across)
        used = self.size * strips
        tiles = -(-used // rows)
        if count % across:
            points = np.concatenate([points, np.zeros((self.size, -count % across, width))], 1)
        padded = np.empty((tiles * rows, width, across))
        padded[used:] = 0
        by_strip = points.reshape(self.size, strips, across, width)
        padded[:used].reshape(self.size, strips, width, across)[:] = by_strip.mT

        def join(*pieces: Any) -> Any:
            whole = np.concatenate([np.asarray(piece) for piece in pieces])[:used]
            return whole.reshape(self.size, strips * across, *whole.shape[2:])[:, :count]

        each = self.seconds * (1 if name == "parts" else 3)
        self.spent += _CALL_SECONDS + each * tiles * rows * across
        with running():
            data = self._data_by_tile(rows, strips, tiles)
            cut = padded.reshape(tiles, rows, width, across)
            outputs = [function(*pair) for pair in zip(cut, data, strict=True)]
        return jax.tree.map(join, *outputs) if isinstance(outputs[0], dict) else join(*outputs)

    def _data_by_tile(self, rows: int, strips: int, tiles: int) -> list[Any]:
        if (rows, strips) not in self._tile_data:
            owners = np.minimum(np.arange(tiles * rows) // strips, self.size - 1)
            tile_owners = [tuple(tile) for tile in owners.reshape(tiles, rows).tolist()]
            # A few numbers cost less to pass on with each call than to place on the device.
            place = jax.device_put if self.cost > _SMALL else dict
            placed = {
                tile: place({n: values.take(tile, 0) for n, values in self._data.items()})
                for tile in set(tile_owners)
            }
            self._tile_data[rows, strips] = [placed[tile] for tile in tile_owners]
        return self._tile_data[rows, strips]


def _defined(both: Floats) -> tuple[Floats, Floats]:
    prior, likelihood = both[..., 0], both[..., 1]
    both[~(np.isfinite(prior) & (likelihood < np.inf))] = -np.inf
    return prior, likelihood


def sharers(blocks: Sequence[Block]) -> list[int]:
    """For each block, among how many the target's variance is shared. Those with a depth are few
    and dear, so they have half of it to themselves."""
    kinds = Counter(block.depth is None for block in blocks)
    return [len(kinds) * kinds[block.depth is None] for block in blocks]


class BlockTask(NamedTuple):
    block: Block
    request: Request
    seen: Floats | None = None  # posterior draws from elsewhere, (chain, draw, dimension)


class BlocksTask(NamedTuple):
    blocks: Sequence[Block]
    seed: Sequence[int]
    effort: float
    attempt: int


def site_draws(
    block: Block, draws: Floats, what: Literal["sites", "pointwise"] = "sites"
) -> dict[str, Any]:
    """The latent and deterministic sites at unconstrained (chain, draw, dimension) points, or the
    terms of the log likelihood."""
    sites = Target([block])._map(what, draws.reshape(1, draws.shape[0] * draws.shape[1], -1))
    return {n: v[0].reshape(*draws.shape[:2], *v.shape[2:]) for n, v in sites.items()}
