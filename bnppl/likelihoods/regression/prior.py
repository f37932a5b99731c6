"""The prior of the regression likelihoods, bound to a table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bnppl.core.arrays import Floats
from bnppl.core.errors import InputError, listing
from bnppl.core.text import some
from bnppl.data.table import Categorical, Table
from bnppl.io.tables.numerals import is_number
from bnppl.likelihoods import by_node
from bnppl.likelihoods.choices import CONJUGATE, COUNTS, Likelihood, as_option, has_order
from bnppl.likelihoods.hyperparameters import Hyperparameter
from bnppl.likelihoods.protocol import LocalPrior

INTERCEPT_SD = 2.5
LOG_SIZE_MEAN, LOG_SIZE_SD = 1.0, 2.0  # of the negative binomial's r
MAX_PARAMETERS = 400


@dataclass(frozen=True, eq=False)
class Regression(LocalPrior):
    """`spec` is the effect scale s, and `likelihoods` holds the nodes that it models."""

    spec: float
    likelihoods: Mapping[str, Likelihood]
    effect_scale_by_node: by_node.OwnValues = ()

    likelihood_equivalent = False
    depends_on_data = True

    @classmethod
    def of_nodes(
        cls,
        effect_scale: float,
        own: by_node.OwnValues,
        table: Table,
        likelihoods: Mapping[str, Likelihood],
    ) -> "Regression":
        for node, chosen in likelihoods.items():
            if node not in table.states:
                _require_suits(table, node, chosen.kind)
            elif chosen.kind == "ordinal":
                _require_order(table.grouping(node), node)
        return cls(effect_scale, table, likelihoods, own)

    @property
    def nodes(self) -> Mapping[str, Likelihood]:
        return self.likelihoods

    @property
    def by_node(self) -> by_node.NodeSettings:
        return by_node.settings(self, "effect_scale")

    def scale(self, node: str) -> float:
        return dict(self.effect_scale_by_node).get(node, self.spec)

    def with_likelihoods(self, likelihoods: Mapping[str, Likelihood]) -> "Regression":
        return replace(self, likelihoods={n: own for n, own in likelihoods.items() if own.kind})

    def kind(self, node: str) -> str:
        """Empty for a node that another part of the prior models."""
        return self.likelihoods[node].kind if node in self.likelihoods else ""

    def sampled(self, node: str) -> bool:
        return self.kind(node) != "linear"

    def predictors(self, node: str) -> int:
        """How many coefficients each column of the design has."""
        return len(self.table.states[node]) - 1 if self.kind(node) == "logistic" else 1

    def slopes(self, node: str, points: Floats, columns: int) -> Floats:
        """The coefficients of a design's first columns, as (points, predictors, columns)."""
        first = len(self.table.states[node]) - 1 if self.kind(node) == "ordinal" else 1
        return points.reshape(len(points), self.predictors(node), -1)[..., first : first + columns]

    def require_few_parameters(self, node: str, columns: int) -> None:
        count = (columns + 1) * self.predictors(node)
        if self.sampled(node) and count > MAX_PARAMETERS:
            raise InputError(
                f"A {self.kind(node)} regression of {node!r} would have {count:,} coefficients, "
                f"and the limit is {MAX_PARAMETERS}. Merge rare states, use fewer parents, or give "
                f"it a table of probabilities with {as_option(f'{node}={CONJUGATE}')}."
            )

    def hyperparameters(self) -> list[Hyperparameter]:
        return [
            Hyperparameter.around(
                "effect_scale", 0.1, 10, 0, self.spec, varied_by_default=True, by_node=True
            )
        ]

    def varied(self, setting: Mapping[str, float]) -> Any:
        return setting.get("effect_scale", self.spec)

    @property
    def _widths(self) -> dict[str, int]:
        """How many columns each variable adds to a design."""
        states = self.table.states
        return {
            name: 1 if self.kind(name) == "ordinal" else len(states.get(name, "01")) - 1
            for name in self.table.names
        }

    def takes_parents(self, count: int) -> bool:
        widths = self._widths
        widest = sorted(widths, key=lambda name: -widths[name])[: count + 1]
        for node in filter(self.sampled, self.likelihoods):
            columns = sum([widths[name] for name in widest if name != node][:count])
            if (columns + 1) * self.predictors(node) > MAX_PARAMETERS:
                return False
        return True

    def scoring_seconds(self, families: int, subsets: int, max_parents: int) -> float:
        table, seconds, widths = self.table, 0.0, list(self._widths.values())
        columns = 1 + min(max_parents, len(widths) / 2) * float(np.mean(widths))
        for node, chosen in self.likelihoods.items():
            size = self.predictors(node) * (2 if chosen.kind == "ordinal" else 1)
            newton = table.stored_rows * size * (1.5e-7 + 6e-10 * size * columns**2)
            seconds += 5e-5 + newton if self.sampled(node) else 2e-9 * sum(widths) * columns**2
            seconds += 2e-3 if chosen.relaxations - {"log"} else 0
        return seconds * families / len(widths)

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [
            "The regressions' priors are scaled to the data. They are not likelihood equivalent, "
            "so DAGs that state the same independences can score differently."
        ]
        for node, states in self.table.states.items():
            if self.kind(node) == "ordinal" and not all(map(is_number, states)):
                order = " < ".join(map(repr, states))
                notes.append(f"{node!r} is ordinal, in the order {order}.")
        return tuple(notes)

    def describe(self) -> dict[str, Any]:
        return {"effect_scale": self.spec, **by_node.described(self.by_node)}

    def __str__(self) -> str:
        kinds = some((chosen.kind for chosen in self.likelihoods.values()), 5)
        return f"regressions ({kinds}), effect scale {self.spec:g}{by_node.summary(self.by_node)}"


def _require_order(column: Categorical, node: str) -> None:
    if not has_order(column):
        raise InputError(
            f"`likelihood` makes {node!r} ordinal, but its labels are only in alphabetical order: "
            f"{listing(column.states, 8)}. List them from lowest to highest in `states`."
        )


def _require_suits(table: Table, node: str, kind: str) -> None:
    rows = table.observed_for(node)
    values = rows.columns[node].values[rows.weights > 0]
    values = values[~np.isnan(values)]
    if not len(values):
        return
    if kind in COUNTS:
        wrong = values[(values < 0) | (values > 1e12) | (values != np.round(values))]
        if len(wrong) or not values.any():
            raise InputError(
                f"`likelihood` makes {node!r} {kind}, which needs whole numbers from 0 to 1e12 "
                f"that are not all 0, but it holds {wrong[0] if len(wrong) else 0:g}. Use linear."
            )
    elif not 1e-140 < np.ptp(values) < 1e140:
        problem = (
            "is in extreme units. Rescale it" if np.ptp(values) else "is constant. Leave it out"
        )
        raise InputError(f"A linear regression is scaled to its node, and {node!r} {problem}.")
