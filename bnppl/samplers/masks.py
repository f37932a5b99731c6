"""What the masked and improper entries of latent sites stand for.

NumPyro gives such an entry no density. If it fills a missing observation, the observed site
supplies one. If nothing depends on it, it is padding, and must integrate to one. Otherwise its
prior is improper, unless a factor holds a proper one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.infer.util import compute_log_probs
from numpyro.primitives import Messenger

from bnppl.core.arrays import Flags
from bnppl.core.errors import InputError
from bnppl.samplers.density import at_point, is_factor
from bnppl.samplers.latents import Model
from bnppl.samplers.target import Block, run_once
from bnppl.samplers.unconstrained import is_flat, unmasked_entries, unwrapped

_PROBES = 6


class FlatSite(NamedTuple):
    imputed: Flags  # each of these has the shape of the site's value
    unused: Flags  # the other entries that have no density
    dependents: frozenset[str]  # the sites whose density changes with the latter
    event_dim: int
    can_unmask: bool

    @property
    def is_padded(self) -> bool:
        return bool(self.unused.any()) and not self.dependents


def flat_sites(block: Block) -> dict[str, FlatSite]:
    """Found by changing each site's entries between random points, and seeing what follows."""
    if not block.outline.flat:
        return {}
    priors = {}

    def values(point: Any) -> Any:
        found = at_point(block.model, point, block.data)
        observed = [
            found.trace[name] for name in found.pointwise if not is_factor(found.trace[name])
        ]
        seen = [jnp.where(_shown(site), site["value"], jnp.nan).ravel() for site in observed]
        priors.update({name: unwrapped(found.trace[name]["fn"]) for name in block.outline.flat})
        hidden = {name: ~_shown(found.trace[name]) | is_flat(priors[name]) for name in priors}
        latent = {name: found.sites[name] for name in found.coordinates}
        return latent, hidden, jnp.concatenate([jnp.zeros(0), *seen])

    points = np.random.default_rng(0).uniform(-2, 2, (_PROBES, block.dimension))
    for name in block.outline.states:
        points[:, block.outline.coordinates[name]] = 0
    latent, hidden, seen = run_once(jax.vmap(values), block.model, points)
    every, entries = [latent], {}
    for name in priors:
        own, masked = latent[name], hidden[name].any(0)
        if (masked != hidden[name].all(0)).any():
            raise InputError(
                f"The mask of the latent site {name!r} depends on the parameters, so its prior "
                "is not normalised. Use a mask that depends on the data alone."
            )
        imputed = masked & np.isin(own, seen).all(0)
        entries[name] = imputed, masked & ~imputed
        every.append(latent | {name: np.where(masked & ~imputed, np.roll(own, 1, 0), own)})

    def densities(at: Any) -> Any:
        return compute_log_probs(block.model, (), dict(block.data), at)[0]

    stacked = jax.tree.map(lambda *values: np.stack(values), *every)
    found = run_once(jax.vmap(jax.vmap(densities)), block.model, stacked)
    sites = {}
    for number, (name, prior) in enumerate(priors.items(), 1):
        moved = (n for n, own in found.items() if not np.array_equal(own[0], own[number], True))
        sites[name] = FlatSite(
            *entries[name], frozenset(moved), prior.event_dim, not is_flat(prior)
        )
    return sites


class Observations(NamedTuple):
    values: int  # those that no mask hides
    shown: dict[str, Flags]  # for each masked site, its terms that count
    scaled: tuple[str, ...]  # the sites whose likelihood is raised to a power


def observations(block: Block) -> Observations:
    if not block.outline.qualified:
        return Observations(block.outline.observations, {}, ())

    def qualifiers(point: Any) -> Any:
        found, each = at_point(block.model, point, block.data), {}
        for name in block.outline.qualified:
            site, entries = found.trace[name], _shown(found.trace[name])
            terms = entries.any(tuple(range(jnp.ndim(found.pointwise[name]), entries.ndim)))
            scaled = site["scale"] is not None and jnp.any(site["scale"] != 1)
            each[name] = entries.sum() - jnp.size(site["value"]), terms, scaled
        return each

    found = run_once(qualifiers, block.model, np.zeros(block.dimension))
    names = [name for name in found if name not in block.outline.factors]
    return Observations(
        block.outline.observations + sum(int(found[name][0]) for name in names),
        {name: found[name][1] for name in names if not found[name][1].all()},
        tuple(name for name in found if found[name][2]),
    )


def _shown(site: Mapping[str, Any]) -> Any:
    return unmasked_entries(site["fn"], jnp.shape(site["value"]))


def without_padding(block: Block, sites: Mapping[str, FlatSite]) -> Block:
    """The same model, in which padding follows the distribution under its mask."""
    masks: dict[str, Any] = {}
    for name, site in sites.items():
        events = tuple(range(-site.event_dim, 0))
        whole = np.array_equal(site.imputed.any(events), site.imputed.all(events))
        if site.is_padded and not (site.can_unmask and whole):
            raise InputError(
                f"Some entries of the latent site {name!r} have no density and are never used, so "
                "the model has no evidence. Sample only the entries that are used."
            )
        if site.can_unmask and not site.dependents and whole:
            masks[name] = ~site.imputed.any(events) if site.imputed.any() else None
    return Block(_Rewritten(block.model, masks), block.data) if masks else block


def without_observations(block: Block, sites: Mapping[str, FlatSite]) -> Block:
    """The latent sites and the factors alone, with the observed sites that impute."""
    imputing = any(site.imputed.any() for site in sites.values())
    return Block(_Rewritten(block.model, {}, hide_observed=not imputing), block.data)


@dataclass(frozen=True, eq=False)
class _Rewritten:
    model: Model
    masks: Mapping[str, Flags | None]  # in place of the sites' own
    hide_observed: bool = False

    def __call__(self, **data: Any) -> None:
        handler = Messenger(self.model)
        handler.process_message = self._rewrite  # type: ignore[method-assign]
        handler(**data)

    def _rewrite(self, msg: dict[str, Any]) -> None:
        if msg["type"] != "sample":
            return
        if self.hide_observed and msg["is_observed"] and not is_factor(msg):
            msg["fn"] = dist.MaskedDistribution(msg["fn"], False)
        elif msg["name"] in self.masks:
            base, shape = unwrapped(msg["fn"]), msg["fn"].shape()
            base = base.expand(shape[: len(shape) - base.event_dim])
            mask = self.masks[msg["name"]]
            msg["fn"] = base if mask is None else base.mask(mask)
