"""Posterior draws from the user's own sampler, as unconstrained points."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.core.errors import InputError, listing, suggestion
from bnppl.samplers.density import evaluate
from bnppl.samplers.latents import Place
from bnppl.samplers.target import Block, run_once
from bnppl.samplers.unconstrained import UnconstrainedSite

MIN_DRAWS = 20  # in each chain
_RARE = 1e-4


def read_draws(block: Block, draws: Any) -> tuple[Floats, Flags]:
    """(chain, draw, dimension) points, and which transitions diverged."""
    given, diverging = _by_site(draws)
    # NumPyro sums discrete sites out too, so its draws have none.
    shapes = {n: own for n, own in block.outline.shapes.items() if n not in block.outline.states}
    values = {name: _by_chain(name, given, shape) for name, shape in shapes.items()}
    if len(sizes := {array.shape[:2] for array in values.values()}) > 1:
        raise InputError(
            f"The sites in `draws` differ in their numbers of chains and draws: "
            f"{listing(sorted(sizes))}."
        )
    [(chains, length)] = sizes
    if length < MIN_DRAWS or not chains:
        raise InputError(f"`draws` needs at least {MIN_DRAWS} draws in each chain; got {length}.")

    def located(at: Mapping[str, Any]) -> Any:
        def coordinates(site: UnconstrainedSite, place: Place) -> Any:
            if site.states:
                return jnp.zeros(site.shape)
            return site.unconstrain(at[site.name][place.step] if place.steps else at[site.name])

        found = evaluate(block.model, block.data, coordinates)
        return found.point, {name: found.sites[name] for name in at}

    points, restored = run_once(jax.vmap(jax.vmap(located)), block.model, values)
    points = points.copy()
    for name in values:
        columns = block.outline.coordinates[name]
        # Single precision rounds a rare draw onto a bound, which is infinitely far away.
        own, on_edge = points[..., columns], np.isinf(points[..., columns])
        if 0 < on_edge.mean() < _RARE:
            points[..., columns] = own.clip(own[~on_edge].min(), own[~on_edge].max())
        inside = np.allclose(restored[name], values[name], rtol=1e-3, atol=1e-5)
        if not (inside and np.isfinite(points[..., columns]).all()):
            raise InputError(
                f"Some `draws` of the site {name!r} are NaN, outside its support or on its edge. "
                "Give the values of this model's own sites, sampled after numpyro.enable_x64()."
            )
    flags = np.zeros((chains, length), bool)
    if diverging is not None and np.shape(diverging) == flags.shape:
        flags = np.asarray(diverging, bool)
    if chains == 1:  # R-hat needs two
        return points[0, : length // 2 * 2].reshape(2, length // 2, -1), flags[
            0, : length // 2 * 2
        ].reshape(2, -1)
    return points, flags


def _by_site(draws: Any) -> tuple[Mapping[str, Any], Any]:
    if hasattr(draws, "get_samples"):
        if draws.last_state is None:
            raise InputError("The MCMC object in `draws` has not been run. Call its run method.")
        extra = draws.get_extra_fields(group_by_chain=True)
        return draws.get_samples(group_by_chain=True), extra.get("diverging")
    posterior = getattr(draws, "posterior", draws)
    if hasattr(posterior, "data_vars") and {"chain", "draw"} <= set(posterior.dims):
        arrays = {
            n: a.transpose("chain", "draw", ..., missing_dims="ignore")
            for n, a in posterior.data_vars.items()
        }
        return arrays, getattr(getattr(draws, "sample_stats", None), "diverging", None)
    if isinstance(draws, dict):
        return draws, None
    raise InputError(
        "`draws` must be a NumPyro MCMC object, ArviZ data with a posterior group, or a dict of "
        f"(chain, draw, ...) arrays; got {type(draws).__name__}."
    )


def _by_chain(name: str, given: Mapping[str, Any], shape: tuple[int, ...]) -> Floats:
    if name not in given:
        raise InputError(
            f"`draws` has no values of the latent site {name!r}."
            f"{suggestion(name, list(map(str, given)))} Give draws of every latent site."
        )
    try:
        array = np.asarray(given[name], float)
    except (TypeError, ValueError):
        raise InputError(f"The `draws` of the site {name!r} must be an array of numbers.") from None
    array = array[None] if array.ndim == len(shape) + 1 else array
    if array.ndim < 2 or array.shape[2:] != shape:
        wanted = ", ".join(["chain", "draw", *map(str, shape)])
        raise InputError(
            f"The `draws` of the site {name!r} must have the shape ({wanted}); "
            f"got {np.shape(given[name])}."
        )
    return array
