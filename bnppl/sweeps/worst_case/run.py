"""Each conclusion against three classes of priors, with the priors that overturn it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from bnppl.core.errors import InputError
from bnppl.data.names import mention
from bnppl.likelihoods.dirichlet.prior import MARGINALS
from bnppl.scoring.defaults.settle import SPARSE
from bnppl.scoring.scorer import Scorer, at_precision
from bnppl.sweeps.comparisons import Comparisons
from bnppl.sweeps.question import Evaluation
from bnppl.sweeps.setup import Sweep
from bnppl.sweeps.winner import Winner
from bnppl.sweeps.worst_case import witnesses
from bnppl.sweeps.worst_case.contrasts import Contrast, odds_of, of_comparisons, of_winner
from bnppl.sweeps.worst_case.node_bounds import boxes, node_bounds
from bnppl.sweeps.worst_case.results import (
    Breakdown,
    Contamination,
    PriorClass,
    ProbabilityBounds,
    Witness,
    WorstCase,
)
from bnppl.sweeps.worst_case.search import Found, contaminations

MAX_CONCLUSIONS, MAX_WITNESSES = 5_000, 20


def require_feasible(sweep: Sweep) -> None:
    if sweep.question.kind == "arcs" and len(sweep.question.arcs) > MAX_CONCLUSIONS:
        raise InputError(
            f"`worst_case` takes at most {MAX_CONCLUSIONS:,} present and absent arcs, and there "
            f"are {len(sweep.question.arcs):,}. Compare two DAGs with `versus`, or leave out arcs "
            "with `tiers` or `allow`."
        )


def worst_case(
    sweep: Sweep,
    stated: Evaluation,
    grid: Iterable[Evaluation],
    factor: float,
    seed: int,
    model_options: Sequence[str],
) -> tuple[WorstCase, tuple[str, ...]]:
    """The result, and warnings. `model_options` state the model, if it was chosen for the user."""
    question, scorer = sweep.question, sweep.scorer
    assert scorer is not None
    if isinstance(question, Winner):
        contrasts = of_winner(question, stated.state, [own.state for own in grid], seed)
        pairs = zip(question.arcs, stated.values.clip(0, 1).tolist(), strict=True)
        probabilities = tuple(_probability_bounds(*arc, p, factor) for arc, p in pairs)
    else:
        assert isinstance(question, Comparisons)
        contrasts, probabilities = of_comparisons(question), ()
    odds, ranges = odds_of(contrasts, scorer), boxes(scorer.prior, sweep.axes)
    bounds = node_bounds(scorer, ranges, contrasts, odds)
    found = contaminations(scorer.prior, contrasts, odds, seed)
    conclusions = []
    for contrast, own, extremes, least in zip(contrasts, odds, bounds, found, strict=True):
        reasons = {
            "ess_by_node": "" if extremes else "no node that differs has a confidence to vary",
            "contamination": least.not_tested,
        }
        conclusions.append(
            Breakdown(
                **{name: value for name, value in vars(contrast).items() if name != "pairs"},
                log_bayes_factor=own.log_bayes_factor,
                se=own.se,
                side=own.side,
                ess_by_node=extremes,
                contamination=None if least.epsilon is None else Contamination(least.epsilon),
                safe_epsilon=least.safe,
                searched_epsilon=least.searched,
                log_structure_factor=abs(own.log_odds) / 2,
                not_tested={name: reason for name, reason in reasons.items() if reason},
            )
        )
    finder = _Witnesses(sweep, scorer, stated, contrasts, conclusions, model_options)
    saved = list(finder.every(found, factor))
    failed = [own for own in saved if own.log_odds * conclusions[own.conclusion].side >= 0]
    result = WorstCase(
        ranges={axis.name: (axis.low, axis.high) for box in ranges.values() for axis in box},
        structure_factor=factor,
        conclusions=tuple(conclusions),
        witnesses=tuple(own for own in saved if own not in failed),
        arc_probabilities=probabilities,
        single=question.kind == "bayes_factor",
    )
    return result, tuple(
        f"The prior that was found for {conclusions[own.conclusion].label} does not overturn it "
        "when it is scored afresh. Do not rely on that figure. No file was saved."
        for own in failed
    )


def _probability_bounds(tail: str, head: str, p: float, factor: float) -> ProbabilityBounds:
    low, high = p / (p + factor**2 * (1 - p)), factor**2 * p / (factor**2 * p + 1 - p)
    return ProbabilityBounds(tail, head, p, low, high)


@dataclass(frozen=True)
class _Witnesses:
    sweep: Sweep
    scorer: Scorer
    stated: Evaluation
    contrasts: Sequence[Contrast]
    conclusions: Sequence[Breakdown]
    model_options: Sequence[str]

    def every(self, found: Sequence[Found], factor: float) -> Iterator[Witness]:
        prior, structure_prior = self.scorer.prior, self.sweep.header["structure_prior"]
        nodes, mixed, beliefs = {}, {}, {}
        for k, (own, least) in enumerate(zip(self.conclusions, found, strict=True)):
            if (bounds := own.ess_by_node) and bounds.flips:
                worst, at = (
                    (bounds.low, bounds.at_low) if own.side > 0 else (-bounds.high, bounds.at_high)
                )
                nodes[k] = worst, partial(witnesses.own_values, prior, at)
            if least.epsilon is not None:
                mixed[k] = (
                    least.epsilon,
                    partial(witnesses.contaminated, prior, least.q, least.epsilon),
                )
            if own.side and self.contrasts[k].pairs and own.log_structure_factor < math.log(factor):
                shift = -2 * own.side * math.log(factor)
                make = partial(witnesses.belief, prior, self.contrasts[k], structure_prior, shift)
                beliefs[k] = own.log_structure_factor, make
        yield from self._weakest("ess_by_node", nodes)
        yield from self._weakest("contamination", mixed)
        yield from self._weakest("structure_prior", beliefs)

    def _weakest(
        self,
        prior_class: PriorClass,
        flipped: dict[int, tuple[float, partial[witnesses.Offending]]],
    ) -> Iterator[Witness]:
        """The DAG's own arcs, from the one that gives way most, and then one absent arc."""
        ranked = sorted(flipped, key=lambda k: flipped[k][0])
        own, absent = ([k for k in ranked if self.conclusions[k].present == p] for p in (1, 0))
        most = MAX_WITNESSES if self.sweep.question.kind == "arcs" else 1
        for rank, k in enumerate([*own[:most], *absent[:1]]):
            yield self._rescored(prior_class, k, flipped[k][1](f"_{rank + 1}" * bool(rank)))

    def _rescored(self, prior_class: PriorClass, k: int, found: witnesses.Offending) -> Witness:
        own, question = self.conclusions[k], self.sweep.question
        [odds] = odds_of([self.contrasts[k]], at_precision("quick", self.scorer, found.prior))
        before, after = (
            own.log_bayes_factor + own.log_prior_odds,
            odds.log_odds + found.log_prior_odds,
        )
        measure = "log odds" if own.log_prior_odds or found.log_prior_odds else "log Bayes factor"
        about = f"for {own.label}" if own.arc else f"over {own.label}"
        end = (
            f"just {'below' if after < 0 else 'above'} 0"
            if abs(after) < 0.005
            else f"{after:+,.2f}"
        )
        text = f"{found.subject} takes the {measure} {about} from {before:+,.2f} to {end}."
        if question.kind == "winner" and prior_class != "structure_prior":
            change = question.change(self.stated, question.answers([found.prior])[0])
            text += f" Under it {change or 'another member of the winning class still wins'}."
        # A witness's options turn the defaults off, so they go with those that state the defaults.
        options = list(self.model_options)
        if found.replaces and (centre := mention("network", MARGINALS)) in options:
            options.remove(centre)
        elif found.replaces:
            text += f" It replaces {found.replaces}, so leave that option out."
        if self.sweep.header["structure_prior"].get("sparse"):
            options.append(mention("structure_prior", SPARSE))
        return Witness(
            prior_class=prior_class,
            conclusion=k,
            description=text,
            options=" ".join([*options, found.options]),
            log_odds=after,
            files=found.files,
        )
