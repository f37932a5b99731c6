"""The evidence of any NumPyro model."""

import functools
import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from bnppl.core.arrays import Flags, Floats
from bnppl.core.errors import InputError, listing, require_choice
from bnppl.core.parallel import run_tasks
from bnppl.core.result import BULKY, Result
from bnppl.core.withholding import Withheld
from bnppl.samplers import masks
from bnppl.samplers.agreement import allowed_gap
from bnppl.samplers.blocks import checked_request, estimate_blocks
from bnppl.samplers.density import widened
from bnppl.samplers.estimate import METHODS, OTHER_METHODS, BlockEstimate, Method, Request, Sampler
from bnppl.samplers.given_draws import read_draws
from bnppl.samplers.inspection import require_integrable
from bnppl.samplers.mixture_bridge import GivenDraws, bridge_given_draws
from bnppl.samplers.pointwise import PointwiseLikelihood, compact, thinning
from bnppl.samplers.target import Block, site_draws

_DIAGNOSTICS = ("max_rhat", "min_ess", "divergences", "insertion_p", "doubling_z")
_USUAL_AIM = 0.045  # nats: under half the default target, which a run then seldom misses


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
    # The sites that may have a value for each row. None in a result of an earlier release.
    row_sites: tuple[str, ...] | None = field(default=None, metadata=BULKY)

    @property
    def sound(self) -> bool:
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "sound": self.sound}

    def withhold_rows(self) -> "Evidence":
        sites = self.row_sites
        if sites is None:
            sites = tuple(name for name, draws in self.draws.items() if np.ndim(draws) > 2)
        withheld = {name: Withheld(f"the draws of {name!r}") for name in sites}
        if all(isinstance(self.draws[name], Withheld) for name in withheld):
            return self
        return replace(self, draws=self.draws | withheld, row_sites=sites)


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
) -> Evidence:
    """Estimate a NumPyro model's marginal likelihood. Its latent sites must be continuous.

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
    stated = Block(functools.partial(_call, model, tuple(model_args), dict(model_kwargs or {})), {})
    flat = _flat_sites(stated, draws is not None)
    block = masks.without_padding(stated, flat)

    aim = min(request.target_se, max(_USUAL_AIM, 0.45 * request.target_se))
    found = {m: _estimate(block, m, request._replace(target_se=aim), draws) for m in methods}
    best, problems, notes = _combined(found, target_se)
    advice = _advice(found, draws is not None) if problems else ""
    if improper := _improper(block, flat, request):
        problems, advice = (improper, *problems), "Give that site a proper prior."
    if problems:
        message = f"This evidence failed its diagnostics: {'; '.join(problems)}. {advice}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    by_site = {} if best.draws is None else site_draws(block, best.draws)
    pointwise = None if best.draws is None else _pointwise(block, best.draws)
    return Evidence(
        method=method,
        log_evidence=best.log_evidence,
        se=best.se,
        problems=problems,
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
        observations=None if block.outline.factors else block.outline.observations,
        log_likelihood=pointwise,
        row_sites=_row_sites(block, by_site, pointwise),
    )


def _call(model: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
    model(*map(widened, args), **{name: widened(value) for name, value in kwargs.items()})


def _flat_sites(block: Block, with_draws: bool) -> dict[str, masks.FlatSite]:
    try:
        sites = masks.flat_sites(block)
    except TypeError as error:
        if "float32" not in str(error) or "float64" not in str(error):
            raise
        raise InputError(
            "The model mixes float32 data with float64 parameters where JAX needs one type. Pass "
            f"the data in `model_args`, or convert them to float64. JAX said: {error}"
        ) from None
    for name, site in sites.items():
        if site.dependents and not site.dependents & set(block.outline.factors):
            raise InputError(
                f"The latent site {name!r} is masked or improper, and is used by "
                f"{listing(sorted(site.dependents))}, so the model has no evidence. Give it a "
                "proper prior."
            )
        if site.is_padded and with_draws:
            raise InputError(
                f"The latent site {name!r} has masked entries that nothing depends on, which a "
                "sampler cannot draw. Leave out `draws`."
            )
    return sites


def _improper(block: Block, flat: Mapping[str, masks.FlatSite], request: Request) -> str | None:
    """If factors hold a site's prior, then without the data the model integrates to one."""
    if not (names := [name for name, site in flat.items() if site.dependents]):
        return None
    prior = masks.without_observations(block, flat)
    [total] = estimate_blocks([prior], "bridge", request.seed, 0.01, min(request.effort, 1))
    if not total.problems and abs(total.log_evidence) <= allowed_gap(total.se, 0):
        return None
    return (
        f"{listing(names)} is masked or improper, and the factors were not found to hold a "
        "normalised prior for it, so this is the integral of the density and may be no evidence"
    )


def _estimate(block: Block, method: Method, request: Request, draws: Any) -> BlockEstimate:
    if draws is None or method != "bridge" or not block.dimension:
        return estimate_blocks([block], method, *request)[0]
    require_integrable(block)
    task = GivenDraws(block, request, *read_draws(block, draws))
    return run_tasks(bridge_given_draws, [task], "bridge sampling")[0]


def _combined(
    found: Mapping[Method, BlockEstimate], target_se: float
) -> tuple[BlockEstimate, tuple[str, ...], tuple[str, ...]]:
    """The most precise estimate that passed, the problems of the whole, and notes."""
    passed = {name: own for name, own in found.items() if not own.problems}
    best = min((passed or found).values(), key=lambda own: np.nan_to_num(own.se, nan=np.inf))
    problems, notes = list(best.problems), []
    if len(found) > 1:
        failures = [
            f"{n} sampling: {', '.join(f.problems)}" for n, f in found.items() if f.problems
        ]
        pairs = list(itertools.combinations(passed.items(), 2))
        problems = [] if pairs else failures
        notes = [f"Left out of the comparison, {failure}." for failure in failures if pairs]
        for (first, one), (second, other) in pairs:
            gap, se = one.log_evidence - other.log_evidence, math.hypot(one.se, other.se)
            if abs(gap) > allowed_gap(se, one.log_evidence, len(pairs)):
                problems.append(
                    f"{first} and {second} sampling contradict each other by "
                    f"{abs(gap):.3g} ± {se:.2g} nats"
                )
        finest = min((own.resolution for own in passed.values() if own.resolution), default=None)
        best = replace(best, resolution=finest or best.resolution)
    if not problems and best.se > target_se:
        problems.append(f"the standard error {best.se:.3g} is above the target of {target_se:g}")
    return best, tuple(problems), tuple(notes)


def _advice(found: Mapping[Method, BlockEstimate], with_draws: bool) -> str:
    if not any(own.problems for own in found.values()):  # too imprecise, or in contradiction
        return "Raise `effort`, which draws more and searches further for modes."
    if with_draws and found["bridge"].problems:
        return "Run longer chains, or leave out `draws`, so that the bridge finds the modes itself."
    other = f"Try {OTHER_METHODS[next(iter(found))]}, raise" if len(found) == 1 else "Raise"
    return f"{other} `effort`, or reparameterise the model."


def _pointwise(block: Block, points: Floats) -> PointwiseLikelihood | None:
    """Of the observed sites, or of the factors in a model that has only those."""
    sizes, factors = block.outline.terms, block.outline.factors
    names = [name for name in sizes if name not in factors] or list(factors)
    if not names or not (step := thinning(points.shape, sum(sizes.values()))):
        return None
    terms = site_draws(block, points[:, ::step], "pointwise")
    return PointwiseLikelihood(step, {n: compact(np.atleast_3d(terms[n])) for n in names})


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
