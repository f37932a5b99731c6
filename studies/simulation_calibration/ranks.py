"""Simulation-based calibration (Talts et al. 2018) of a small mixed network."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, Predictive
from scipy import stats

import bnppl
from bnppl.data.table import Categorical, Continuous, Table
from bnppl.models.blocks import family_blocks, labelled_draws
from bnppl.problem import prepare
from bnppl.samplers.blocks import estimate_blocks
from bnppl.samplers.density import float64

DAG = bnppl.DAG.parse("[A][B|A][X][Y|A:X]")
STATES = {"A": ("a0", "a1"), "B": ("b0", "b1", "b2")}
ROWS, KEPT = 20, 99
QUANTITIES = {
    "P(A = a0)": ("A.theta", (0,)),
    "P(B = b1 | a0)": ("B.theta", (0, 1)),
    "P(B = b2 | a1)": ("B.theta", (1, 2)),
    "variance of X": ("X.variance", ()),
    "intercept of X": ("X.intercept", ()),
    "variance of Y | a0": ("Y.variance", (0,)),
    "intercept of Y | a1": ("Y.intercept", (1,)),
    "slope of Y | a1": ("Y.coefficients", (1, 0)),
}

Simulation = tuple[dict[str, Any], Table]


def prior(scale_factor: float = 1.0) -> bnppl.MixedPrior:
    scale = scale_factor * np.array([[2.0, 1.0], [1.0, 3.0]])
    return bnppl.MixedPrior(
        bnppl.DirichletPrior(4), bnppl.NormalWishartPrior(2, 6, mean=[1, -2], scale=scale)
    )


def _table(columns: dict[str, Any]) -> Table:
    return Table(
        {
            name: Categorical(np.asarray(columns[name], int), STATES[name])
            if name in STATES
            else Continuous(np.asarray(columns[name], float))
            for name in DAG.nodes
        }
    )


def simulate(count: int, seed: int) -> list[Simulation]:
    """Parameters and rows from the model's own prior.

    Only tables with both states of A are kept. A choice made on the data leaves ranks uniform.
    """
    model = bnppl.model(_table(dict.fromkeys(DAG.nodes, ())), DAG, prior())
    with float64():
        drawn = jax.device_get(Predictive(model, num_samples=count)(jax.random.key(seed), ROWS))
    each = ({site: values[n] for site, values in drawn.items()} for n in range(count))
    return [(sites, _table(sites)) for sites in each if np.ptp(sites["A"])]


def by_stock_nuts(tables: Sequence[Table], fitted: Any, seed: int) -> list[dict[str, Any]]:
    @jax.jit
    def draw(key: jax.Array, model: Any) -> dict[str, Any]:
        mcmc = MCMC(
            NUTS(model), num_warmup=300, num_samples=5 * KEPT, thinning=5, progress_bar=False
        )
        mcmc.run(key)
        return mcmc.get_samples()

    with float64():
        keys = jax.random.split(jax.random.key(seed + 1), len(tables))
        models = (bnppl.model(table, DAG, fitted) for table in tables)
        return [jax.device_get(draw(*pair)) for pair in zip(keys, models, strict=True)]


def by_blocks(tables: Sequence[Table], fitted: Any, seed: int) -> list[dict[str, Any]]:
    """The draws that `check` bridges from."""
    problems = [prepare(table, DAG, fitted) for table in tables]
    blocks = [{n: family_blocks(problem, n, p) for n, p in DAG.families} for problem in problems]
    every = [block for families in blocks for own in families.values() for block in own]
    found = iter(estimate_blocks(every, seed=seed, target_se=10, effort=0.5))

    def thinned() -> np.ndarray:
        draws = next(found).draws[:, ::10]
        return draws.reshape(1, -1, draws.shape[-1])[:, :KEPT]

    fits = []
    for problem, families in zip(problems, blocks, strict=True):
        points = {node: [thinned() for _ in own] for node, own in families.items()}
        fits.append(
            {s: v[0] for s, v in labelled_draws(problem, families, points, None).values.items()}
        )
    return fits


def fractional_ranks(simulations: Sequence[Simulation], fits: Sequence[Any]) -> dict[str, Any]:
    """Where each true value falls among its posterior draws, spread evenly within its rank."""
    rng = np.random.default_rng(0)
    return {
        name: np.array(
            [
                ((fit[site][:, *place] < truth[site][place]).sum() + rng.random()) / (KEPT + 1)
                for (truth, _), fit in zip(simulations, fits, strict=True)
            ]
        )
        for name, (site, place) in QUANTITIES.items()
    }


def uniformity(ranks: dict[str, Any]) -> float:
    """The smallest Kolmogorov-Smirnov p-value, times the number of quantities."""
    return min(1.0, len(ranks) * min(stats.kstest(own, "uniform").pvalue for own in ranks.values()))
