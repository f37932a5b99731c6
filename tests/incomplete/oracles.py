"""Right answers for tables with holes, from the closed form of their completions."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import bnppl


def labels(**columns):
    """One character for each cell; '.' is a hole."""
    return pd.DataFrame(
        {
            name: pd.Categorical([None if cell == "." else cell for cell in cells])
            for name, cells in columns.items()
        }
    )


def enumerated(frame, dag, prior, grid=None, **reading):
    """Sum the closed form over every completion. A continuous hole runs over `grid`, which
    holds its values and their quadrature weights. The prior must not depend on the data."""
    holes = [(row, name) for name in frame for row in np.flatnonzero(frame[name].isna())]
    choices = [
        [(state, 1) for state in frame[name].cat.categories]
        if frame[name].dtype == "category"
        else list(zip(*grid, strict=True))
        for _, name in holes
    ]
    terms, filled = [], frame.copy()
    for filling in itertools.product(*choices):
        for (row, name), (value, _) in zip(holes, filling, strict=True):
            filled.loc[row, name] = value
        try:
            score = bnppl.score(bnppl.read_table(filled, **reading), dag, prior)
        except bnppl.InputError:
            if getattr(prior, "network", None) is None:
                raise
            continue  # the prior network rules this completion out
        terms.append(score.log_marginal_likelihood + sum(np.log(weight) for _, weight in filling))
    return logsumexp(terms)


def real_line(points):
    """The trapezium rule after x = sinh(u), which suits Student tails."""
    u, step = np.linspace(-3.2, 3.2, points, retstep=True)
    return np.sinh(u), np.cosh(u) * step


def monotone(frame, prior):
    """For a complete DAG in any order, when each column is observed only where those before it
    are: in the columns' own order the holes are all barren, and the families separate."""
    names, total = list(frame), 0.0
    for place, name in enumerate(names):
        scorer = bnppl.Scorer(frame[frame[name].notna()].fillna(0.123), prior)
        total += scorer.families([(name, tuple(names[:place]))])[0]
    return total


def latent_class():
    """A is seen in two rows only, and those say nothing of which class is which."""
    rng = np.random.default_rng(0)
    chance = np.where(rng.random(300) < 0.4, 0.9, 0.15)
    signs = {n: "yy" + "".join(np.where(rng.random(300) < chance, "y", "n")) for n in "BCD"}
    return labels(A="uv" + "." * 300, **signs), "[A][B|A][C|A][D|A]"


def staircase():
    """Three marks. The third is missing in 25 rows, and the second in 10 of those."""
    frame = bnppl.read_table("example:marks").to_frame().iloc[:, :3].astype(float) / 10
    frame.iloc[:25, 2] = frame.iloc[:10, 1] = np.nan
    return frame.set_axis(["X", "Y", "Z"], axis=1)
