"""The handler that gives each latent site its place in one flat point, inside a scan too."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.primitives import Messenger

from bnppl.core.errors import InputError
from bnppl.samplers.unconstrained import (
    UnconstrainedSite,
    is_flat,
    unconstrained_site,
)

Model = Callable[..., Any]
_SCANNED = "bnppl_scanned"  # marks a site that a scan has already given its coordinates


class DrawnByBlock(dist.Distribution):
    """A prior on the real line that has no sampler, because its block's `draw_prior` is one."""

    arg_constraints: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]
    support = dist.constraints.real


class Place(NamedTuple):
    """Where a latent site lies in the flat point. In a scan, its steps follow each other."""

    start: int
    steps: int | None = None
    step: Any = 0

    def read(self, point: Any, shape: tuple[int, ...]) -> Any:
        whole = shape if self.steps is None else (self.steps, *shape)
        values = point[self.start : self.start + math.prod(whole)].reshape(whole)
        return values if self.steps is None else jnp.asarray(values)[self.step]


Chooser = Callable[[UnconstrainedSite, Place], Any]


class Latent(NamedTuple):
    """A latent site in one run of the model. In a scan, the arrays have a first axis of steps."""

    free: Any  # its coordinates
    log_prior: Any  # as separate terms
    log_excess: Any


def _is_latent(site: Mapping[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"] and site["value"] is None


def _refuse_latent(site: Mapping[str, Any]) -> None:
    if _is_latent(site):
        raise InputError(
            f"The latent site {site['name']!r} is inside cond, or inside a scan within a scan. "
            "Sample it, or its noise, before that; observed sites may stay inside."
        )


def widened(tree: Any, kinds: str = "f") -> Any:
    """The same arrays, with those of these NumPy kinds in 64 bits. Anything else is left alone."""

    def widen(leaf: Any) -> Any:
        is_array = isinstance(leaf, jax.Array | np.ndarray | np.generic)
        if not is_array or getattr(leaf.dtype, "kind", "?") not in kinds:
            return leaf
        if leaf.dtype.itemsize == 8:
            return leaf
        with jax.ensure_compile_time_eval():  # the model may hand its data to NumPy
            return leaf.astype(f"{leaf.dtype.kind}8")

    try:
        leaves, structure = jax.tree.flatten(tree)
    except (TypeError, ValueError):  # a dict whose keys cannot be sorted
        return tree
    wide = list(map(widen, leaves))
    return tree if all(map(operator.is_, leaves, wide)) else jax.tree.unflatten(structure, wide)


class _WithinScan(Messenger):
    def process_message(self, msg: Any) -> None:
        if msg["type"] == "control_flow":
            msg["kwargs"]["substitute_stack"].append(("substitute", _refuse_latent))


class Coordinates(Messenger):
    """Gives each latent site the value that `choose` finds for it, and records its prior."""

    def __init__(self, model: Model, choose: Chooser) -> None:
        super().__init__(model)
        self.choose, self.used = choose, 0
        self.latents: dict[str, Latent] = {}
        self.places: dict[str, slice] = {}
        self.states: dict[str, int] = {}
        self._scanned: dict[str, tuple[UnconstrainedSite, Place, Latent]] = {}

    def process_message(self, msg: Any) -> None:
        if msg["type"] == "plate" and msg["args"][1] not in (None, msg["args"][0]):
            raise InputError(f"The plate {msg['name']!r} subsamples. The evidence needs all rows.")
        if msg["type"] == "control_flow" and msg["fn"].__name__ == "scan_wrapper":
            self._enter_scan(msg)
        elif msg["type"] == "control_flow":
            msg["kwargs"]["substitute_stack"].append(("substitute", _refuse_latent))
        elif msg["type"] == "sample" and msg["is_observed"]:
            msg["value"] = widened(msg["value"])
        elif msg["type"] == "sample" and _SCANNED in msg["infer"]:
            if msg["scale"] is not None or is_flat(msg["fn"]):
                raise InputError(
                    f"The latent site {msg['name']!r} is inside scan, and is masked, scaled or "
                    "improper. Give it a proper prior at every step."
                )
            self._record(msg["name"], *self._scanned[msg["infer"][_SCANNED]])
        elif _is_latent(msg):
            site, place = unconstrained_site(msg, _has_sampler(msg["fn"])), Place(self.used)
            latent = self._latent(site, place)
            self.used += latent.free.size
            self._record(msg["name"], site, place, latent)
            msg["value"] = site.constrain(latent.free)

    def _latent(self, site: UnconstrainedSite, place: Place) -> Latent:
        free = self.choose(site, place)
        excess = site.log_excess(free) if site.log_excess else jnp.zeros(0)
        return Latent(free, site.log_prior(free), excess)

    def _record(self, name: str, site: UnconstrainedSite, place: Place, latent: Latent) -> None:
        self.latents[name] = latent
        self.places[name] = slice(place.start, place.start + latent.free.size)
        if site.states:
            self.states[name] = site.states

    def _enter_scan(self, msg: Any) -> None:
        """The body is traced once for all steps. So it is told the step, reads its coordinates
        at that step, and returns their priors beside its own output."""
        body, initial, inputs, length, reverse = msg["args"]
        steps = len(jax.tree.leaves(inputs)[0]) if length is None else length
        run_scan, current = msg["fn"], dict[str, Any]()
        sites: dict[str, tuple[UnconstrainedSite, Place]] = {}

        def value(latent_site: dict[str, Any]) -> Any:
            if not _is_latent(latent_site):
                return None
            name = latent_site["name"]
            site = unconstrained_site(latent_site, _has_sampler(latent_site["fn"]))
            if name not in sites:  # JAX may trace the body again
                sites[name] = site, Place(self.used, steps)
                self.used += steps * math.prod(site.shape)
            latent = self._latent(site, sites[name][1]._replace(step=current["step"]))
            current["latents"][name] = latent
            latent_site["infer"] = {**latent_site["infer"], _SCANNED: name}
            return site.constrain(latent.free)

        def step(carry: Any, numbered: Any) -> Any:
            current.update(step=numbered[0], latents={})
            with _WithinScan():
                carry, output = body(carry, numbered[1])
            # A carry must keep its type from step to step.
            return widened(carry, "fi"), (widened(output), current["latents"])

        def scan_wrapper(*arguments: Any, **named: Any) -> Any:
            carry, (trace, (outputs, latents)) = run_scan(*arguments, **named)
            self._scanned = {name: (*sites[name], own) for name, own in latents.items()}
            return carry, (trace, outputs)

        msg["kwargs"]["substitute_stack"].append(("substitute", value))
        numbered = jnp.arange(steps), widened(inputs, "fi")
        msg["fn"] = scan_wrapper
        msg["args"] = step, widened(initial, "fi"), numbered, steps, reverse


def _has_sampler(prior: Any) -> bool:
    inner = getattr(prior, "base_dist", None)
    own = isinstance(prior, DrawnByBlock) or type(prior).sample is not dist.Distribution.sample
    return own and (inner is None or _has_sampler(inner))
