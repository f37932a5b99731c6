"""The kinds of model whose results are frozen, each with a small table and two DAGs.

`trial.csv` holds 80 simulated rows. It is a file so that no random generator can change it.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from scipy.special import gammaln

import bnppl

TRIAL = pd.read_csv(Path(__file__).with_name("trial.csv"))
COLUMN_NAME = re.compile(rf"\b({'|'.join(TRIAL.columns)})\b")


@dataclass(frozen=True)
class Kind:
    """A table, a model for it, and a DAG with a rival that lacks one of its arcs."""

    dag: str
    rival: str
    options: dict = field(default_factory=dict)  # the keywords that state the model
    vary: str | None = None  # the sweep; None leaves it to the default
    read: Callable = bnppl.read_table  # makes the table from the trial's columns
    suffix: str = ""  # of every column's name

    def renamed(self, suffix):
        """The same problem under other names, which seed a regression's importance sampling."""

        def rename(text):
            return COLUMN_NAME.sub(rf"\1{suffix}", text)

        options = dict(self.options)
        if "likelihood" in options:
            options["likelihood"] = [rename(choice) for choice in options["likelihood"]]
        return replace(
            self, dag=rename(self.dag), rival=rename(self.rival), options=options, suffix=suffix
        )

    @property
    def frame(self):
        """The columns that the DAG names, as complete rows."""
        frame = TRIAL.add_suffix(self.suffix)
        return frame[[name for name in bnppl.DAG.parse(self.dag).nodes if name in frame]]

    @property
    def table(self):
        return self.read(self.frame)


def chain(first, second, third, *, vary=None, read=bnppl.read_table, **options):
    start = f"[{first}][{second}|{first}]"
    return Kind(f"{start}[{third}|{second}]", f"{start}[{third}]", options, vary, read)


def pair(parent, child, *, vary=None, read=bnppl.read_table, **options):
    return Kind(f"[{parent}][{child}|{parent}]", f"[{parent}][{child}]", options, vary, read)


def with_gaps(frame):
    """Every ninth cell of the second column is missing."""
    name = frame.columns[1]
    return bnppl.read_table(frame.assign(**{name: frame[name].mask(frame.index % 9 == 4)}))


def first_rows(frame):
    """Few enough for the sum over a hidden node to be quick."""
    return bnppl.read_table(frame[:24])


def as_counts(frame):
    return bnppl.read_table(frame.value_counts().sort_index().reset_index(name="n"), counts="n")


def as_experiment(frame):
    """An experiment set the second column in every third row."""
    targets = np.where(frame.index % 3 == 0, frame.columns[1], "")
    return bnppl.read_table(frame.assign(set=targets), intervened="set")


def as_covariance(frame):
    moments = pd.concat([frame.cov(), frame.mean().to_frame("mean").T])
    return bnppl.read_table(moments, sample_size=len(frame))


def as_numbers(frame):
    return bnppl.read_table(frame, continuous=list(frame.columns))


def negative_binomial(node, shape):
    """The custom family of docs/research.md, with its known shape as a hyperparameter."""
    chance = numpyro.sample("chance", dist.Beta(1.0, 1.0 + node.parents.shape[1]))
    return dist.NegativeBinomialProbs(shape + node.parents.sum(axis=1), chance)


def negative_multinomial(frame, shape):
    """The closed form of `negative_binomial`, for a subset of the columns."""
    counts = frame.to_numpy()
    rows, width = counts.shape
    orderings = (gammaln(shape + counts.sum(axis=1)) - gammaln(shape)).sum()
    posterior = 1 + np.append(rows * shape, counts.sum(axis=0))
    normaliser = gammaln(width + 1) + gammaln(posterior).sum() - gammaln(posterior.sum())
    return orderings - gammaln(counts + 1).sum() + normaliser


LABELS, NUMBERS = ("clinic", "arm", "healed"), ("dose", "marker", "cost")
MIXED = ("arm", "dose", "marker")
ESS, ALPHA_MU, EFFECT_SCALE = "ess=0.1:100:3", "alpha-mu=0.1:10:3", "effect-scale=0.5:2:3"
BDEU, BGE, BOTH = bnppl.DirichletPrior(ess=2), bnppl.NormalWishartPrior(), bnppl.MixedPrior()
CUSTOM = bnppl.CustomFamily(negative_binomial, negative_multinomial, hyperparameters={"shape": 5.0})

KINDS = {
    "dirichlet": chain(*LABELS, prior=BDEU, vary=ESS),
    "k2": chain(*LABELS, prior=bnppl.DirichletPrior(local="k2")),
    "normal-wishart": chain(*NUMBERS, prior=BGE, vary=ALPHA_MU),
    "conditional-gaussian": chain(*MIXED, prior=BOTH, vary=ALPHA_MU),
    "linear": pair("dose", "marker", likelihood=["linear"], vary=EFFECT_SCALE),
    "logistic": pair("clinic", "arm", likelihood=["logistic"], vary=EFFECT_SCALE),
    "ordinal": pair("grade", "pain", likelihood=["ordinal"], vary=EFFECT_SCALE),
    "poisson": pair(
        "dose", "visits", likelihood=["regression", "visits=poisson"], vary=EFFECT_SCALE
    ),
    "negative-binomial": pair(
        "dose", "visits", likelihood=["regression", "visits=negative-binomial"], vary=EFFECT_SCALE
    ),
    "interactions": Kind(
        "[dose][cost][marker|dose:cost]",
        "[dose][cost][marker|dose]",
        {"likelihood": ["regression", "marker=interactions"]},
        EFFECT_SCALE,
    ),
    "log": pair("marker", "cost", likelihood=["cost=log"], vary=ALPHA_MU),
    "student-t": pair("dose", "marker", likelihood=["marker=student-t"], vary=ALPHA_MU),
    "varying-variance": pair(
        "dose", "marker", likelihood=["marker=varying-variance"], vary=ALPHA_MU
    ),
    "nonlinear": pair("dose", "marker", likelihood=["marker=nonlinear"], vary=ALPHA_MU),
    "hierarchical": pair("clinic", "arm", likelihood=["hierarchical"], vary=ESS),
    "hierarchical-gaussian": pair("arm", "dose", likelihood=["dose=hierarchical"], vary=ALPHA_MU),
    "custom": pair("pain", "visits", prior=CUSTOM, vary="shape=2:20:3", read=as_numbers),
    "missing-labels": chain(*LABELS, prior=BDEU, missing="marginalize", vary=ESS, read=with_gaps),
    "missing-numbers": pair(
        "dose", "marker", prior=BGE, missing="marginalize", vary=ALPHA_MU, read=with_gaps
    ),
    "dropped-rows": chain(*LABELS, prior=BDEU, missing="drop", vary=ESS, read=with_gaps),
    "hidden": Kind(
        "[H][arm|H][healed|H]",
        "[H][arm|H][healed]",
        {"prior": BDEU, "hidden": "H=2"},
        ESS,
        first_rows,
    ),
    "counts": chain(*LABELS, prior=BDEU, vary=ESS, read=as_counts),
    "experiments": chain(*MIXED, prior=BOTH, vary=ALPHA_MU, read=as_experiment),
    "covariance": chain(*NUMBERS, prior=BGE, vary=ALPHA_MU, read=as_covariance),
    # With no option, the commands choose a model for the table.
    "default-labels": chain(*LABELS),
    "default-numbers": chain(*NUMBERS),
    "default-mixed": pair("arm", "dose"),
    "default-scales": pair("grade", "pain"),
    "default-gaps": chain(*LABELS, read=with_gaps),
}
