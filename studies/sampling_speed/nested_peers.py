"""dynesty and BlackJAX on the same networks."""

import math
import time
from typing import Any

import numpy as np
from scipy import special

from bnppl.likelihoods.dirichlet.blocks import RowBlock
from bnppl.models.blocks import family_blocks
from bnppl.problem import Problem


def _row(concentration: np.ndarray, counts: np.ndarray, **_: Any) -> tuple[Any, Any]:
    later = concentration[:0:-1].cumsum()[::-1]

    def theta(cube: np.ndarray) -> np.ndarray:
        share = special.betaincinv(concentration[:-1], later, cube)
        return np.append(share, 1) * np.append(1, np.cumprod(1 - share))

    return lambda cube: special.xlogy(counts, theta(cube)).sum().clip(-1e100), lambda cube: cube


def _regression(
    shape: float, prior_offset: Any, width: Any, data_scale: Any, **data: Any
) -> tuple[Any, Any]:
    def prior(cube: np.ndarray) -> np.ndarray:
        precision = special.gammaincinv(shape, cube[0])
        return np.append(
            precision, prior_offset * math.sqrt(precision) + width * special.ndtri(cube[1:])
        )

    def log_likelihood(point: np.ndarray) -> float:
        misfit = data["misfit"] * math.sqrt(point[0]) - data_scale * point[1:]
        log_variance = data["log_rate"] - math.log(point[0])
        squares = data["residual"] * point[0] + misfit @ misfit
        return -(data["rows"] * (math.log(2 * math.pi) + log_variance) + squares) / 2

    return log_likelihood, prior


def dynesty_by_block(problem: Problem, live_points: int, seed: int) -> tuple[float, float]:
    """One run for each block, which costs dynesty far less than the joint model does.

    Its bounds are enlarged and not bootstrapped, which is its faster setting.
    """
    import dynesty

    rng, total, variance = np.random.default_rng(seed), 0.0, 0.0
    for family in problem.dag.families:
        for block in family_blocks(problem, *family):
            is_row = isinstance(block, RowBlock)
            functions = (_row if is_row else _regression)(**block.data)
            dimension = len(block.states) - 1 if is_row else len(block.origin) + 1
            sampler = dynesty.NestedSampler(
                *functions, dimension, nlive=live_points, rstate=rng, bootstrap=0, enlarge=1.25
            )
            sampler.run_nested(print_progress=False)
            total += sampler.results.logz[-1]
            variance += sampler.results.logzerr[-1] ** 2
    return total, math.sqrt(variance)


def blackjax_joint(problem: Problem, seconds: float, seed: int) -> tuple[float, float]:
    """The nested slice sampler on the whole network. NaN if it is not done in time."""
    import blackjax
    import jax
    from blackjax.ns.utils import finalise, log_weights

    from bnppl.models.joint import JointModel
    from bnppl.models.network import network_model
    from bnppl.samplers.density import at_point

    jax.config.update("jax_enable_x64", True)
    deadline = time.perf_counter() + seconds
    blocks = {node: family_blocks(problem, node, parents) for node, parents in problem.dag.families}
    model = JointModel(network_model(problem, max_rows=0), blocks)
    dimension = model.as_block().dimension
    live = max(500, 2 * dimension)
    sampler = blackjax.nss(
        lambda point: at_point(model, point, {}).log_prior,
        lambda point: at_point(model, point, {}).log_likelihood,
        num_inner_steps=2 * dimension,
        num_delete=live // 2,
    )
    state = jax.jit(sampler.init)(model.draw_prior(np.random.default_rng(seed), live))
    step, key, dead = jax.jit(sampler.step), jax.random.key(seed), []
    while not state.integrator.logZ_live - state.integrator.logZ < -3:
        if time.perf_counter() > deadline:
            return math.nan, math.nan
        key, used = jax.random.split(key)
        state, info = step(used, state)
        dead.append(info)
    estimates = special.logsumexp(
        log_weights(key, finalise(state, dead, update_info=False)), axis=0
    )
    return float(estimates.mean()), float(estimates.std())
