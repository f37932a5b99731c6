"""Run an outside family score on ordinary and hard tables."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from bnppl.auditing.cases import Case, cases_for
from bnppl.auditing.comparison import Ask, compare_case, confirmed
from bnppl.auditing.isolation import CannotIsolate, Isolated
from bnppl.auditing.results import Audit, CaseResult, Departure
from bnppl.auditing.worker import ScoreFunction, call
from bnppl.core import errors
from bnppl.io.tables.read import TableSource, read_table
from bnppl.likelihoods.binding import MixedPrior, with_right_formula
from bnppl.likelihoods.dirichlet.prior import DirichletPrior
from bnppl.likelihoods.normal_wishart.prior import NormalWishartPrior
from bnppl.likelihoods.protocol import Prior
from bnppl.problem import takes_table
from bnppl.scoring.scorer import Scorer


@takes_table
def audit(
    score_function: ScoreFunction,
    prior: Prior | None = None,
    *,
    data: TableSource | None = None,
    cases: str | Iterable[str] | None = None,
    tolerance: float = 1e-6,
    bridge: bool = False,
    isolate: bool = True,
    timeout: float = 30,
    seed: int = 0,
) -> Audit:
    """Find where another library's family score departs from the integral that it should equal.

    Args:
        score_function: `score_function(frame, node, parents)` gets a pandas DataFrame, and returns
            one family's log marginal likelihood in nats.
        prior: The prior that the function claims to use. The default is BDeu with α = 1.
        data: A table of your own, in place of the built-in tables that the prior covers.
        cases: The names of the built-in tables to use.
        tolerance: The largest gap to accept, in nats.
        bridge: Also estimate the worst family of each failing table by bridge sampling.
        isolate, timeout: Run the function in a child process, for at most so many seconds a call.
        seed: The same seed gives the same result.

    Returns:
        The `verdict`, the result on each of the `cases`, and the `findings` with their causes.
    """
    if not errors.accepts(score_function, "frame", "node", "parents"):
        raise errors.InputError(
            "The score function must be callable as function(frame, node, parents); "
            f"got {score_function!r}."
        )
    errors.require_positive("tolerance", tolerance)
    errors.require_positive("timeout", timeout)
    scorers = prepared_cases(prior, data, cases, errors.require_whole("seed", seed))
    usable = [scorer for scorer in scorers.values() if isinstance(scorer, Scorer)]
    results: list[CaseResult] = []
    findings: list[Departure] = []
    notes = list(usable[0].table.all_notes) if data is not None else []
    for part in (part for part in usable[0].prior.parts if not part.likelihood_equivalent):
        notes.append(f"{part} is not likelihood equivalent, so its equivalence gaps are no faults.")
    with _asking(score_function, isolate, timeout, notes) as ask:
        for case, scorer in scorers.items():
            if isinstance(scorer, str):
                results.append(CaseResult(case.name, case.description, "skipped", reason=scorer))
                notes.append(f"Skipped {case.name}: {scorer}")
                continue
            result, found = compare_case(ask, case, scorer, tolerance)
            found = [confirmed(each, scorer, seed) for each in found] if bridge else found
            results.append(result)
            findings += found
    return Audit(
        prior=usable[0].prior.describe(),
        rows=sum(scorer.table.rows for scorer in usable),
        notes=tuple(notes),
        function=_name(score_function),
        verdict="disagree" if findings else "agree",
        tolerance=float(tolerance),
        cases=tuple(results),
        findings=tuple(findings),
    )


def prepared_cases(
    prior: Prior | None, data: Any, names: str | Iterable[str] | None, seed: int
) -> dict[Case, Scorer | str]:
    """Each case with its scorer, or with the reason why the prior is not defined on it."""
    stated = with_right_formula(DirichletPrior() if prior is None and data is None else prior)
    if not isinstance(stated, DirichletPrior | NormalWishartPrior | MixedPrior):
        raise errors.InputError(
            "An audit needs a DirichletPrior, NormalWishartPrior or MixedPrior, whose integral is "
            f"known; got the {prior}. To test that against sampling, use `bnppl.check`."
        )
    known = cases_for(stated, seed) if data is None else [_own_case(data)]
    scorers: dict[Case, Scorer | str] = {}
    for case in known if names is None else _chosen(known, names):
        try:
            scorers[case] = Scorer(case.table, stated)
        except errors.InputError as error:
            scorers[case] = str(error)
    if not any(isinstance(scorer, Scorer) for scorer in scorers.values()):
        raise errors.InputError(
            f"The prior fits no table of this audit. {next(iter(scorers.values()))}"
        )
    return scorers


def _own_case(data: Any) -> Case:
    table = read_table(data)
    table.require_rows("An audit")
    if table.intervened:
        raise errors.InputError("A score function cannot be told of interventions. Leave them out.")
    return Case("data", table.source, table)


def _chosen(known: list[Case], names: str | Iterable[str]) -> list[Case]:
    by_name = {case.name: case for case in known}
    wanted = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    for name in wanted or [""]:
        if name not in by_name:
            raise errors.InputError(
                f"There is no case {name!r} for this prior.{errors.suggestion(name, by_name)} "
                f"Its cases are {errors.listing(by_name, 30)}."
            )
    return [by_name[name] for name in wanted]


def _name(function: Any) -> str:
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return "the function" if name == "<lambda>" else name


@contextmanager
def _asking(
    function: ScoreFunction, isolate: bool, timeout: float, notes: list[str]
) -> Iterator[Ask]:
    isolated = None
    try:
        isolated = Isolated(function, timeout) if isolate else None
    except CannotIsolate as reason:
        notes.append(
            f"The function could not be sent to a child process ({reason}), so it ran in this "
            "one, with no limit on time or memory."
        )
    if isolated is None:
        yield partial(call, function)
    else:
        with closing(isolated):
            yield isolated
