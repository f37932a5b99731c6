"""The classes of a hidden node: each row's probabilities, and each class's profile.

The posterior is the same under every relabelling, so the draws are first relabelled to agree with
each other, by the rows' class probabilities (as in Stephens 2000).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bnppl.completion.cases import Statistics
from bnppl.completion.conjugate import Conjugate
from bnppl.completion.evidence import ObservedEvidence
from bnppl.completion.imputation import distribution, in_chunks
from bnppl.core.arrays import Floats, Ints
from bnppl.core.result import BULKY
from bnppl.core.withholding import FEWEST_IN_A_GROUP, Withheld
from bnppl.data.table import Table
from bnppl.graph import DAG

DRAWS = 512
_MIN_DRAWS, _MAX_NUMBERS = 32, 2**24
_RELABELLINGS = 20


@dataclass(frozen=True)
class Profile:
    """In each class, the share of a column's `state`, or with no state the column's mean.

    Rows count by their class probabilities. `sd` is the uncertainty about the population's value.
    """

    column: str
    state: str | None
    mean: tuple[float, ...]
    sd: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class HiddenClasses:
    """Classes are numbered from the largest. `certainty` is the mean of a row's top probability."""

    node: str
    shares: tuple[float, ...]
    share_sd: tuple[float, ...]
    certainty: float
    profiles: tuple[Profile, ...]
    probabilities: Floats | Withheld = field(metadata=BULKY)  # (rows, classes)
    # Those rows' values, by which to match them: reading skips blank lines and counts of 0.
    cells: dict[str, np.ndarray] | Withheld = field(default_factory=dict, metadata=BULKY)

    def withhold_rows(self) -> "HiddenClasses":
        """The means of a class that holds just a row or two go too."""
        if isinstance(self.probabilities, Withheld):
            return self
        tiny = np.nansum(self.probabilities, axis=0) < FEWEST_IN_A_GROUP

        def blanked(profile: Profile) -> Profile:
            mean, sd = map(tuple, np.where(tiny, np.nan, [profile.mean, profile.sd]).tolist())
            return replace(profile, mean=mean, sd=sd) if profile.state is None else profile

        rows, profiles = Withheld("each row's cells and class"), tuple(map(blanked, self.profiles))
        return replace(self, profiles=profiles, probabilities=rows, cells=rows)


def hidden_classes(
    found: ObservedEvidence, table: Table, dag: DAG, seed: int
) -> tuple[HiddenClasses, ...]:
    classes = []
    for part in found.parts:
        component, rng = part.conjugate.component, np.random.default_rng([seed, 8])
        for node in component.hidden:
            states = len(table.states[node])
            count = _MAX_NUMBERS // (states * len(component.cases.repeats))
            drawn = part.draws(int(np.clip(count, _MIN_DRAWS, DRAWS)), rng)
            chances, case_of_row, _ = relabelled(part.conjugate, drawn, table, node, rng)
            classes.append(_summarised(table, dag, node, chances, case_of_row))
    return tuple(classes)


def relabelled(
    conjugate: Conjugate, drawn: Statistics, table: Table, node: str, rng: np.random.Generator
) -> tuple[Floats, Ints, Ints]:
    """The class probabilities as (draws, classes, cases), each stored row's case or -1, and the
    old label of each class in each draw."""
    from scipy.optimize import linear_sum_assignment

    component, states = conjugate.component, len(table.states[node])
    chunks = in_chunks(component.cases, conjugate.draw(drawn, rng))
    by_way = np.hstack([distribution(component.cases, own).chances for own in chunks])
    ends = np.cumsum([len(c.repeats) * len(c.fillings) for c in component.clusters])
    pieces, repeats, case_of_row = [], np.zeros(0), np.full(table.stored_rows, -1)
    for cluster, own in zip(component.clusters, np.split(by_way, ends), strict=False):
        if node in cluster.summed:
            in_class = np.eye(states)[cluster.fillings[:, cluster.summed.index(node)]]
            pieces.append((in_class.T @ own.reshape(len(cluster.repeats), len(in_class), -1)).T)
            case_of_row[cluster.rows] = len(repeats) + cluster.case_of_row
            repeats = np.append(repeats, cluster.repeats)
    chances, draws = np.concatenate(pieces, axis=2), np.arange(drawn.particles)[:, None]
    centre, labels = chances[len(chances) // 2], np.zeros(0, int)
    for _ in range(_RELABELLINGS):
        agreement, before = (centre * repeats) @ chances.mT, labels
        labels = np.array([linear_sum_assignment(own, maximize=True)[1] for own in agreement])
        centre = chances[draws, labels].mean(0)
        if np.array_equal(labels, before):
            break
    labels = labels[:, np.argsort(-centre @ repeats, kind="stable")]
    return chances[draws, labels], case_of_row, labels


def _summarised(
    table: Table, dag: DAG, node: str, chances: Floats, case_of_row: Ints
) -> HiddenClasses:
    weights, centre = table.weights, chances.mean(0)

    def by_class(values: np.ndarray) -> Floats:
        """For each draw and class, the sum over its rows."""
        return chances @ np.bincount(case_of_row.clip(0), weights * values, chances.shape[2])

    def summary(values: np.ndarray, seen: np.ndarray) -> tuple[tuple[float, ...], ...]:
        """The spread between draws, and the sampling error of a mean over a class's rows."""
        origin = values[seen][0] if seen.any() else 0.0
        shifted, rows = np.where(seen, values - origin, 0), by_class(seen).clip(1e-300)
        means = by_class(shifted) / rows
        within = (by_class(shifted**2) / rows - means**2).clip(0) / (rows + 1)
        sd = np.sqrt(means.var(0) + within.mean(0))
        return tuple((origin + means.mean(0)).tolist()), tuple(sd.tolist())

    def profiles(name: str) -> Iterator[Profile]:
        column = table.columns[name]
        for code, state in enumerate(table.states.get(name, [None])):
            values = column.values if state is None else 1.0 * (column.values == code)
            yield Profile(name, state, *summary(values, ~column.missing))

    shares, hidden = by_class(np.ones(len(weights))) / table.rows, table.hidden
    share_variance = shares.var(0) + (shares * (1 - shares)).clip(0).mean(0) / (table.rows + 1)
    children = [name for name in dag.nodes if node in dag.parents(name)]
    others = [name for name in dag.nodes if name not in children]
    return HiddenClasses(
        node=node,
        shares=tuple(shares.mean(0).tolist()),
        share_sd=tuple(np.sqrt(share_variance).tolist()),
        certainty=float(weights @ centre.max(0)[case_of_row] / table.rows),
        profiles=tuple(p for n in (*children, *others) if n not in hidden for p in profiles(n)),
        probabilities=np.where(case_of_row[:, None] >= 0, centre.T[case_of_row], np.nan),
        cells={
            name: np.array(table.columns[name].values) for name in dag.nodes if name not in hidden
        },
    )
