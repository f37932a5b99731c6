"""Whether a conclusion survives another prior."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bnppl.core.errors import InputError, require_positive, require_whole
from bnppl.core.progress import progress
from bnppl.core.result import worst_verdict
from bnppl.core.text import some
from bnppl.data.hidden import Hidden
from bnppl.io.graphs.constraints import Arcs, Names
from bnppl.io.graphs.knowledge import Tiers
from bnppl.io.graphs.read import GraphSource
from bnppl.io.tables.read import TableSource
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.likelihoods.choices import Likelihoods
from bnppl.likelihoods.hyperparameters import Hyperparameter
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import Missing, takes_table
from bnppl.scoring.defaults.settle import settle
from bnppl.search.structure_prior import StructurePrior
from bnppl.sweeps.hyperprior import Hyperprior, integrate, maximise, scouted
from bnppl.sweeps.local import derivatives, unit_checks
from bnppl.sweeps.question import Evaluation, Line, Question
from bnppl.sweeps.ranges import Vary, varies_conjugate_prior
from bnppl.sweeps.results import HELD, UNDECIDED, Flip, ParameterFinding, Sensitivity, Verification
from bnppl.sweeps.setup import set_up
from bnppl.sweeps.wording import headline
from bnppl.sweeps.worst_case import run as worst


@takes_table
def sensitivity(
    data: TableSource,
    dag: GraphSource | None = None,
    prior: Prior | None = None,
    *,
    likelihood: Likelihoods = None,
    effect_scale: float | None = None,
    versus: GraphSource | None = None,
    vary: Vary = None,
    hyperprior: str = "flat",
    verify: bool = False,
    worst_case: bool = False,
    structure_factor: float | None = None,
    columns: Names = (),
    max_parents: int | None = None,
    forbid: Arcs = (),
    require: Arcs = (),
    roots: Names = (),
    leaves: Names = (),
    tiers: Tiers = None,
    allow: Arcs | None = None,
    structure_prior: StructurePrior | str | None = None,
    missing: Missing = None,
    hidden: Hidden = None,
    group: str | None = None,
    seed: int = 0,
) -> Sensitivity:
    """Vary one or two hyperparameters, and find where the conclusion changes.

    Args:
        data: The table, in any form that `read_table` takes.
        dag: A structure. The conclusion is then the sign of each arc's log Bayes factor. Without
            one, it is the winning equivalence class.
        prior: The prior or custom family. By default the evidence chooses.
        likelihood, effect_scale: As in `MixedPrior`, such as `likelihood="regression"`.
        versus: A second structure. The conclusion is then which of the two wins.
        vary: Hyperparameters with their ranges, as in "ess=0.1:1000" or {"ess": (0.1, 1000)}.
        hyperprior: The density under which a hyperparameter is integrated out: "flat",
            "uniform", "lognormal=MEDIAN:SIGMA" or "gamma=SHAPE:RATE".
        verify: Check the closed form by sampling, at the ends of the range and at the flips.
        worst_case: Also find the worst prior in three classes: a confidence for each node, any
            contamination of the prior's joint distribution, and nearby structure priors.
        structure_factor: How far those structure priors may change each DAG's probability. The
            default is a factor of 2.
        columns, max_parents, forbid, require, roots, leaves, tiers, allow, structure_prior: As in
            `structures`.
        missing, hidden: As in `score`. They need a `dag`.
        group: As in `score`.
        seed: The same seed gives the same result.

    Returns:
        Whether the conclusion is `robust`, the `flips` at which it changes, and the `grid`.
    """
    density, seed = Hyperprior.parse(hyperprior), require_whole("`seed`", seed)
    if structure_factor is not None and not worst_case:
        raise InputError("`structure_factor` sets one of the classes of `worst_case`. Add that.")
    factor = 2 if structure_factor is None else structure_factor
    factor = require_positive("`structure_factor`", factor, 1, 1000)
    searches = dag is None and versus is None
    settled = settle(
        data,
        prior,
        likelihood,
        effect_scale,
        dags=[] if searches else [dag],
        columns=columns,
        missing=missing,
        hidden=hidden,
        group=group,
        structure_prior=structure_prior,
        searches=searches,
        sweeps=not vary,
        regresses=not varies_conjugate_prior(vary),
    )
    limits = (max_parents, forbid, require, roots, leaves, tiers, allow)
    sweep = set_up(
        settled.table,
        settled.dag,
        versus,
        settled.prior,
        vary or settled.vary,
        settled.columns,
        limits,
        settled.structure_prior,
        density,
        settled.missing,
        hidden,
        verify,
        worst_case,
        seed,
    )
    question, axes, table = sweep.question, sweep.axes, sweep.prior.table
    resolved, names = sweep.prior, [axis.name for axis in axes]
    if verify:
        resolved.require("model", "`verify`")
    if worst_case:
        worst.require_feasible(sweep)
    points = list(itertools.product(*(axis.values.tolist() for axis in axes)))
    centre = {axis.name: axis.reference for axis in axes}
    lines = [Line(axis, given, resolved) for axis in axes for given in _others(axis, axes)]

    with progress("sensitivity", 3 + len(lines) + len(axes)) as advance:
        own = question.answers([resolved.given])[0]  # alone, so that the counts are taken once
        advance(1)
        priors = [resolved.varied(dict(zip(names, point, strict=True))) for point in points]
        grid = dict(zip(points, question.answers(priors), strict=True))
        reference = grid[tuple(centre.values())]
        advance(1)
        flips: list[Flip] = []
        parameters = []
        for line in lines:
            settings = [{**line.given, line.axis.name: value} for value in line.axis.values]
            along = [grid[tuple(setting[name] for name in names)] for setting in settings]
            found = sorted(question.flips(line, along), key=lambda flip: flip.at)
            flips += found
            advance(1)
            if line.given.items() <= centre.items():
                parameters.append(_finding(question, line, along, found, density, reference))
                advance(1)
        varied = {axis.name: axis for axis in axes}
        known = resolved.hyperparameters()
        every = [h if h.smooth else varied[n] for n, h in known.items() if h.smooth or n in varied]
        slopes = tuple(derivatives(question, every, resolved, own))
        units = tuple(unit_checks(question, resolved, own))
        advance(1)

    checks: tuple[Verification, ...] = ()
    header = dict(sweep.header)
    if verify:
        from bnppl.sweeps.verify import verify_sweep

        dags = {point: question.structure(answer) for point, answer in grid.items()}
        checks, notes = verify_sweep(dags, header["versus"], axes, flips, resolved, seed)
        header["notes"] += notes

    extremes = None
    if worst_case:
        extremes, doubts = worst.worst_case(
            sweep, own, grid.values(), factor, seed, settled.model_options
        )
        header = _warned(header, doubts)

    records = [
        _record(question, dict(zip(names, point, strict=True)), answer, reference)
        for point, answer in grid.items()
    ]
    structure = question.structure(reference)
    if question.kind == "winner":
        header = _warned(header, resolved.warnings(structure.families))
    header = _warned(header, _held(resolved, axes))
    header["notes"] += _undecided(grid.values())
    arcs = tuple(question.findings(reference, list(grid.values()), flips))
    result = Sensitivity(
        **header,
        headline=headline(question, reference, arcs, parameters, flips, records),
        question=question.kind,  # type: ignore[arg-type]
        robust=not flips,
        conclusion=question.conclusion(reference),
        dag=structure,
        se=sweep.standard_error(structure),
        undirected=question.undirected(structure),
        parameters=tuple(parameters),
        flips=tuple(flips),
        grid=tuple(records),
        arcs=arcs,
        values=np.array([answer.values for answer in grid.values()]),
        derivatives=slopes,
        units=units,
        verification=checks,
        verdict=worst_verdict(*(check.verdict for check in checks)) if verify else None,
        data_sha256=table.digest(),
        seed=seed,
        worst_case=extremes,
    )
    return settled.finish(result)


def _warned(header: dict[str, Any], more: Sequence[str]) -> dict[str, Any]:
    return header | {"warnings": (*header["warnings"], *more), "notes": (*more, *header["notes"])}


def _held(prior: ResolvedPrior, axes: Sequence[Hyperparameter]) -> list[str]:
    return [
        f"{HELD} the {axis.symbol} of {some(own)}, which is stated for each. "
        "The worst case, from `worst_case`, does vary those."
        for axis in axes
        for part in prior.parts
        if (own := part.by_node.get(axis.name))
    ]


def _undecided(grid: Collection[Evaluation]) -> tuple[str, ...]:
    count = sum(own.se is not None and bool((own.se[own.state == 0] > 0).any()) for own in grid)
    note = (
        f"Under {count} of the {len(grid)} priors, some odds are within three standard errors of "
        f"even. {UNDECIDED}"
    )
    return (note,) if count else ()


def _others(axis: Hyperparameter, axes: Sequence[Hyperparameter]) -> list[dict[str, float]]:
    held = [other for other in axes if other is not axis]
    return [{other.name: value} for other in held for value in other.values.tolist()] or [{}]


def _finding(
    question: Question,
    line: Line,
    along: Sequence[Evaluation],
    flips: Sequence[Flip],
    density: Hyperprior,
    reference: Evaluation,
) -> ParameterFinding:
    axis, (x, answers) = line.axis, scouted(question, line, along)

    def peak(hypothesis: int) -> tuple[float, float]:
        return maximise(
            lambda at: question.evidences(question.answers([line.at(at)])[0])[hypothesis],
            x,
            [question.evidences(answer)[hypothesis] for answer in answers],
        )

    top, height = peak(0)
    ends = {x[0]: axis.low, x[-1]: axis.high}
    rival = peak(1)[0] if question.kind == "bayes_factor" else None
    return ParameterFinding(
        parameter=axis.name,
        symbol=axis.symbol,
        low=axis.low,
        high=axis.high,
        floor=axis.floor,
        reference=axis.reference,
        holds_from=max((f.at for f in flips if f.at < axis.reference), default=axis.low),
        holds_to=min((f.at for f in flips if f.at >= axis.reference), default=axis.high),
        optimum=ends.get(top, axis.value(top)),
        optimum_log_evidence=float(height),
        optimum_at_edge=top in ends,
        optimum_change=question.change(reference, question.answers([line.at(top)])[0]),
        optimum_versus=None if rival is None else ends.get(rival, axis.value(rival)),
        integrated=integrate(question, line, x, answers, density, reference),
    )


def _record(
    question: Question, setting: dict[str, float], answer: Evaluation, reference: Evaluation
) -> dict[str, Any]:
    record: dict[str, Any] = {
        **setting,
        "same_conclusion": not question.change(reference, answer),
        "log_marginal_likelihood": answer.log_marginal_likelihood,
    }
    if question.kind == "bayes_factor":
        record["log_bayes_factor"] = float(answer.values[0])
        record |= {} if answer.se is None else {"log_bayes_factor_se": float(answer.se[0])}
    elif question.kind == "arcs":
        record["arcs_turned"] = int((answer.state * reference.state < 0).sum())
    else:
        record["log_evidence"] = answer.log_evidence
        record["expected_arcs"] = float(answer.values.sum())
        record["best"] = question.structure(answer)
    return record
