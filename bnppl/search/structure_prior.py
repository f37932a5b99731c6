"""Priors over structures. They are never part of a score."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing, require_choice
from bnppl.graph import Arc
from bnppl.io.graphs.constraints import read_arcs
from bnppl.io.graphs.read import GraphSource, read_beliefs, read_dag_with_notes
from bnppl.likelihoods.binding import ResolvedPrior
from bnppl.problem import require_allowed
from bnppl.scoring.defaults.settle import SPARSE
from bnppl.search.constraints import Constraints, arc_matrix

_TERMS = "sparse, uniform, classes, penalty=NATS, kappa=K, 'A->B=PROBABILITY' or beliefs=FILE"
_LARGEST_PENALTY = 1e6


@dataclass(frozen=True)
class StructurePrior:
    """A prior over structures: uniform over DAGs or over classes, times a factor for each arc.

    Args:
        over: "classes" gives each equivalence class the same probability.
        penalty: The cost of each arc, in nats.
        kappa: Heckerman, Geiger and Chickering's κ^δ, where δ arcs differ from `around`.
        around: A structure. The default is that of the prior network.
        beliefs: A probability p, keyed by (tail, head) or "A->B", multiplies the odds of that arc
            by p/(1 − p).
        sparse: Gives each arc among n variables the weight 1/(n − 1). A node then expects about
            two neighbours at any n.
    """

    over: Literal["dags", "classes"] = "dags"
    penalty: float = 0.0
    kappa: float | None = None
    around: GraphSource | None = None
    beliefs: Mapping[Any, float] = field(default_factory=dict)
    sparse: bool = False

    def __post_init__(self) -> None:
        require_choice("A structure prior's `over`", self.over, ("dags", "classes"))
        if not _between(self.penalty, -_LARGEST_PENALTY, _LARGEST_PENALTY):
            raise InputError(
                f"The arc penalty must lie within ±{_LARGEST_PENALTY:,.0f} nats; "
                f"got {self.penalty!r}."
            )
        if self.kappa is not None and not (_between(self.kappa, 0, 1) or self.kappa == 1):
            raise InputError(f"kappa must be above 0 and at most 1; got {self.kappa!r}.")
        if self.kappa is None and self.around is not None:
            raise InputError("`around` needs a κ. Add `structure_prior='kappa=0.1'`, for example.")
        for arc, belief in self.beliefs.items():
            if not _between(belief, 0, 1):
                raise InputError(
                    f"The belief in {arc!r} must lie strictly between 0 and 1; got {belief!r}. "
                    "For certainty, use `forbid` or `require`."
                )

    def resolve(self, names: Sequence[str], networks: Sequence[Any] = ()) -> "ArcPrior":
        """Bind to variables. `networks` are the prior networks, for κ^δ without `around`."""
        others = max(len(names) - 1, 1)
        penalty = self.penalty + (math.log(others) if self.sparse else 0.0)
        log_odds = np.full((len(names), len(names)), 0.0 - penalty)
        parts = [f"uniform over {'classes' if self.over == 'classes' else 'DAGs'}"]
        if penalty and self.over == "dags":
            parts = []
        if self.sparse:
            parts.append(f"sparse, with a weight of 1/{others} for each arc")
        described: dict[str, Any] = {"over": self.over, "penalty": penalty}
        described |= {"sparse": True} if self.sparse else {}
        constant = 0.0
        if self.penalty:
            parts.append(f"{self.penalty:g} nats off for each arc")
        if self.kappa is not None:
            centre = self._centre(names, networks)
            log_odds += math.log(self.kappa) * np.where(arc_matrix(centre, names), -1, 1)
            constant = math.log(self.kappa) * len(centre)
            parts.append(f"κ^δ with κ = {self.kappa:g}")
            described |= {"kappa": self.kappa, "around": centre}
        beliefs = {
            arc: belief
            for key, belief in self.beliefs.items()
            for arc in read_arcs([key], names, "`structure_prior`")[0]
        }
        for (tail, head), belief in beliefs.items():
            log_odds[names.index(tail), names.index(head)] += math.log(belief / (1 - belief))
        if beliefs:
            parts.append(f"beliefs in {len(beliefs)} of the arcs")
            described["beliefs"] = tuple((*arc, belief) for arc, belief in beliefs.items())
        described = {"summary": ", ".join(parts), **described}
        return ArcPrior(log_odds, constant, self.over == "classes", described)

    def _centre(self, names: Sequence[str], networks: Sequence[Any]) -> tuple[Arc, ...]:
        if self.around is None and not networks:
            raise InputError("κ^δ needs a structure to centre on. Give `around` or `network`.")
        if self.around is None:
            return tuple(arc for net in networks for arc in net.dag.arcs if set(arc) <= set(names))
        centre = read_dag_with_notes(self.around, (), names)[0]
        if unknown := [node for node in centre.nodes if node not in names]:
            raise InputError(f"`around` names {listing(unknown)}, which the table does not have.")
        return centre.arcs


@dataclass(frozen=True, eq=False)
class ArcPrior:
    """log p(DAG) = constant + Σ log_odds over its arcs − log(class size) if `over_classes`."""

    log_odds: Floats
    constant: float
    over_classes: bool
    described: dict[str, Any]


def parse_structure_prior(terms: str | Sequence[str], around: Any = None) -> StructurePrior:
    """Read the terms of ``structure_prior``."""
    settings: dict[str, Any] = {"around": around, "beliefs": {}}
    for text in [terms] if isinstance(terms, str) else terms:
        has_word = {SPARSE, "uniform", "classes"} & {*map(str.strip, text.split(","))}
        for term in [text] if text.count("=") == 1 and not has_word else text.split(","):
            key, equals, value = (part.strip() for part in term.rpartition("="))
            if not equals and value in ("uniform", "dags", "classes"):
                settings["over"] = "classes" if value == "classes" else "dags"
            elif not equals and value == SPARSE:
                settings["sparse"] = True
            elif key in ("penalty", "kappa"):
                settings[key] = _number(value, term)
            elif key == "beliefs":
                settings["beliefs"] |= read_beliefs(value)
            elif any(link in key for link in ("->", "→", "<-", "←", "--")):
                settings["beliefs"][key] = _number(value, term)
            else:
                raise InputError(f"`structure_prior` takes {_TERMS}; got {term!r}.")
    return StructurePrior(**settings)


def arc_prior_for(
    given: StructurePrior | str | None, constraints: Constraints, prior: ResolvedPrior
) -> ArcPrior:
    if given is None or isinstance(given, str):
        given = parse_structure_prior(given or ())
    if not isinstance(given, StructurePrior):
        raise InputError(f"`structure_prior` must be a StructurePrior or text; got {given!r}.")
    discrete, gaussian = prior.dirichlet, prior.normal_wishart
    stated = discrete and discrete.spec.stated_network, gaussian and gaussian.spec.network
    networks = list(filter(None, stated))
    names = constraints.names
    found = given.resolve(names, networks)
    for tail, head, _ in found.described.get("beliefs", ()):
        require_allowed(prior.table, prior, [(head, (tail,))])
        if not constraints.allowed[names.index(tail), names.index(head)]:
            raise InputError(
                f"`structure_prior` has a belief in {tail}→{head}, which the constraints do not "
                "allow. Drop the belief or the constraint."
            )
    return found


def _between(value: Any, low: float, high: float) -> bool:
    return isinstance(value, numbers.Real) and low < float(value) < high


def _number(text: str, term: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"`structure_prior` needs a number for {term!r}; got {text!r}.") from None
