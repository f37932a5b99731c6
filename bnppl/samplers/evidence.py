"""The evidence of any NumPyro model."""

import functools
import itertools
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.core.errors import InputError, listing, require_choice, suggestion
from bnppl.core.result import BULKY, Result
from bnppl.core.withholding import Withheld
from bnppl.samplers import masks
from bnppl.samplers.agreement import allowed_gap
from bnppl.samplers.blocks import checked_request, estimate_blocks
from bnppl.samplers.density import Portable
from bnppl.samplers.estimate import (
    METHODS,
    Failure,
    Method,
    Request,
    Sampler,
)
from bnppl.samplers.given_draws import read_draws
from bnppl.samplers.inspection import require_integrable
from bnppl.samplers.latents import widened
from bnppl.samplers.pointwise import PointwiseLikelihood, compact, thinning
from bnppl.samplers.runs import best_run
from bnppl.samplers.target import Block, site_draws

_DIAGNOSTICS = ("max_rhat", "min_ess", "divergences", "insertion_p", "doubling_z")
_IMPROPER_ADVICE = (
    "Give that site a proper prior. If every model that you compare has this same prior for it, "
    "name it in `shared_improper`."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Evidence(Result):
    """A log evidence in nats. Rely on it only when it is `sound`.

    A mode that holds a smaller share of the prior than `resolution` could have been missed.
    """

    kind = "evidence"

    method: Method | Literal["all"]
    log_evidence: float
    se: float
    problems: tuple[str, ...]
    diagnostics: dict[str, float | None]
    draws: dict[str, Any] = field(metadata=BULKY)  # (chain, draw, ...) by site
    diverging: Flags | None = field(metadata=BULKY)
    notes: tuple[str, ...] = ()
    resolution: float | None = None
    estimates: dict[str, dict[str, Any]] = field(default_factory=dict)  # by estimator
    observations: int | None = None  # the number of observed values, unless factors hide it
    log_likelihood: PointwiseLikelihood | Withheld | None = field(default=None, metadata=BULKY)
    row_sites: tuple[str, ...] = field(metadata=BULKY)  # those that may have a value for each row
    failures: tuple[str, ...]  # a code for each of the problems
    integrated_out: tuple[str, ...]  # the sites that no estimator had to sample
    shared_improper: tuple[str, ...]

    @property
    def sound(self) -> bool:
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "sound": self.sound}

    def withhold_rows(self) -> "Evidence":
        withheld = {name: Withheld(f"the draws of {name!r}") for name in self.row_sites}
        if all(isinstance(self.draws[name], Withheld) for name in withheld):
            return self
        return replace(self, draws=self.draws | withheld)


def evidence(
    model: Callable[..., Any],
    *,
    model_args: Sequence[Any] = (),
    model_kwargs: Mapping[str, Any] | None = None,
    method: Method | Literal["all"] = "bridge",
    draws: Any = None,
    sampler: Sampler = "hmc",
    target_se: float = 0.1,
    effort: float = 1.0,
    seed: int = 0,
    integrate_locals: bool = True,
    shared_improper: Collection[str] = (),
) -> Evidence:
    """Estimate a NumPyro model's marginal likelihood.

    Args:
        model: Its observed sites and factors make up the likelihood. A `numpyro.param` keeps its
            initial value.
        model_args, model_kwargs: The arguments with which to call the model.
        method: The estimator: "bridge", "nested" or "tempered". "all" runs and compares the three.
        draws: Your own posterior draws, for the bridge: a NumPyro MCMC object, ArviZ data, or a
            dict of (chain, draw, ...) arrays.
        sampler: The local move of the bridge's chains: bnppl's "hmc", or NumPyro's "nuts".
        target_se: The largest standard error to accept, in nats.
        effort: Scales the number of draws and every budget.
        seed: The same seed gives the same result.
        integrate_locals: Whether to integrate out random effects and latent states, where the
            model has them. If not, they are sampled with the other parameters.
        shared_improper: The sites whose improper prior is the same in every model that this one
            will be compared with. The result then has a meaning only in such a comparison.

    Returns:
        The `log_evidence` and its `se`. A run that fails its diagnostics or misses `target_se`
        gives a warning, and says why in `problems`.
    """
    if not callable(model):
        raise InputError(f"evidence needs a NumPyro model, which is a function; got {model!r}.")
    require_choice("`method`", method, (*METHODS, "all"))
    request = checked_request(seed, target_se, effort, sampler)
    methods = METHODS if method == "all" else (method,)
    if draws is not None and sampler != "hmc":
        raise InputError("With `draws`, no chains are run. Give only one of `draws` and `sampler`.")
    if "bridge" not in methods and (draws is not None or sampler != "hmc"):
        raise InputError("Only the bridge uses `draws` or `sampler`. Use `method='bridge'`.")
    call = functools.partial(_call, model, tuple(model_args), dict(model_kwargs or {}))
    stated = Block(Portable(call), {})
    if not isinstance(shared_improper, Collection):
        raise InputError(f"`shared_improper` takes the names of sites; got {shared_improper!r}.")
    names = [shared_improper] if isinstance(shared_improper, str) else shared_improper
    shared = tuple(sorted(map(str, names)))
    flat = _flat_sites(stated, draws is not None, shared)
    block = masks.without_padding(stated, flat)
    require_integrable(block)

    has_continuous = block.outline.coordinates.keys() - block.outline.states.keys()
    given = read_draws(block, draws) if draws is not None and has_continuous else None
    run = best_run(block, methods, request, given, integrate_locals)
    best, found, advice = run.best, run.estimates, run.advice
    if improper := _improper(block, flat, request, shared):
        best, advice = best.failing({Failure.IMPROPER: improper}), _IMPROPER_ADVICE
    if best.failures:
        message = f"This evidence failed its diagnostics: {'; '.join(best.problems)}. {advice}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    observed = masks.observations(block)
    notes = run.notes + _remarks(observed, shared)
    by_site = {} if best.draws is None else site_draws(block, best.draws)
    pointwise = None if best.draws is None else _pointwise(block, best.draws, observed)
    return Evidence(
        method=method,
        log_evidence=best.log_evidence,
        se=best.se,
        problems=best.problems,
        failures=tuple(map(str, best.failures)),
        diagnostics={
            name: next((v for f in found.values() if (v := getattr(f, name)) is not None), None)
            for name in _DIAGNOSTICS
        },
        draws=by_site,
        diverging=best.diverging,
        notes=(*notes, *filter(None, [advice])),
        resolution=best.resolution,
        estimates={
            name: {"log_evidence": own.log_evidence, "se": own.se, "problems": own.problems}
            for name, own in found.items()
        },
        observations=None if block.outline.factors else observed.values,
        log_likelihood=pointwise,
        row_sites=_row_sites(block, by_site, pointwise),
        integrated_out=run.taken_out,
        shared_improper=shared,
    )


def _call(model: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
    model(*map(widened, args), **{name: widened(value) for name, value in kwargs.items()})


def _flat_sites(block: Block, with_draws: bool, shared: Sequence[str]) -> dict[str, masks.FlatSite]:
    try:
        sites = masks.flat_sites(block)
    except TypeError as error:
        if "float32" not in str(error) or "float64" not in str(error):
            raise
        raise InputError(
            "The model mixes float32 data with float64 parameters where JAX needs one type. Pass "
            f"the data in `model_args`, or convert them to float64. JAX said: {error}"
        ) from None
    improper = [name for name, site in sites.items() if site.dependents]
    for name in set(shared) - set(improper):
        raise InputError(
            f"`shared_improper` names {name!r}, which is no latent site with an improper prior."
            f"{suggestion(name, improper)}"
        )
    for name, site in sites.items():
        if (
            site.dependents
            and not site.dependents & set(block.outline.factors)
            and name not in shared
        ):
            raise InputError(
                f"The latent site {name!r} is masked or improper, and is used by "
                f"{listing(sorted(site.dependents))}, so the model has no evidence. "
                f"{_IMPROPER_ADVICE}"
            )
        if site.is_padded and with_draws:
            raise InputError(
                f"The latent site {name!r} has masked entries that nothing depends on, which a "
                "sampler cannot draw. Leave out `draws`."
            )
    return sites


def _improper(
    block: Block, flat: Mapping[str, masks.FlatSite], request: Request, shared: Sequence[str]
) -> str | None:
    """If factors hold a site's prior, then without the data the model integrates to one."""
    if not (names := [n for n, site in flat.items() if site.dependents and n not in shared]):
        return None
    prior = masks.without_observations(block, flat)
    if not shared and not prior.outline.states:
        [total] = estimate_blocks([prior], "bridge", request.seed, 0.01, min(request.effort, 1))
        if not total.failures and abs(total.log_evidence) <= allowed_gap(total.se, 0):
            return None
    return (
        f"{listing(names)} is masked or improper, and the factors were not found to hold a "
        "normalised prior for it, so this is the integral of the density and may be no evidence"
    )


def _remarks(observed: masks.Observations, shared: Sequence[str]) -> list[str]:
    remarks = []
    if observed.scaled:
        remarks.append(
            f"The likelihood of {listing(observed.scaled)} is scaled, so this is the evidence of a "
            "likelihood raised to a power, and not the probability of the data as they are given."
        )
    if shared:
        remarks.append(
            f"The prior of {listing(shared)} is improper, so this value holds an arbitrary "
            "constant. It cancels against a model that has the same prior."
        )
    return remarks


def _pointwise(
    block: Block, points: Floats, observed: masks.Observations
) -> PointwiseLikelihood | None:
    """Of the observed sites, or of the factors in a model that has only those. A site with masked
    observations keeps the others, along one axis."""
    sizes, factors = block.outline.terms, block.outline.factors
    names = [name for name in sizes if name not in factors] or list(factors)
    if not names or not (step := thinning(points.shape, sum(sizes.values()))):
        return None
    terms = site_draws(block, points[:, ::step], "pointwise")
    for name, shown in observed.shown.items():
        terms[name] = terms[name][:, :, shown]
    values = {n: compact(np.atleast_3d(terms[n])) for n in names if terms[n].size}
    return PointwiseLikelihood(step, values) if values else None


def _row_sites(
    block: Block, draws: Mapping[str, Any], pointwise: PointwiseLikelihood | None
) -> tuple[str, ...]:
    """The arrays that the model computes, such as fitted values, and the latent ones that have an
    axis as long as the observations have."""
    shapes = [terms.shape[2:] for terms in pointwise.values.values()] if pointwise else []
    lengths = {*block.outline.terms.values(), *itertools.chain(*shapes)} - {1}
    return tuple(
        name
        for name, values in draws.items()
        if values.ndim > 2 and (name not in block.outline.shapes or lengths & set(values.shape[2:]))
    )
