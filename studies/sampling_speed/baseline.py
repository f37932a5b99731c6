"""What a NumPyro user would write: whole-network NUTS, then a Gaussian bridge.

It is given every ordinary advantage: counts in place of rows, four chains in parallel, and one
compilation for all later runs.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import potential_energy
from scipy import stats

from bnppl.data.statistics import family_counts
from bnppl.problem import Problem
from bnppl.samplers.meng_wong import meng_wong

CHAINS = 4


def stock_model(problem: Problem) -> Callable[[], None]:
    table, prior = problem.table, problem.prior
    tallies = {n: family_counts(table, n, p) for n, p in problem.dag.families if n in table.states}

    def model() -> None:
        for node, parents in problem.dag.families:
            if node in tallies:
                configurations, counts = tallies[node]
                alpha = prior.dirichlet.local(node, parents, configurations)
                theta = numpyro.sample(f"{node} theta", dist.Dirichlet(alpha).to_event(1))
                numpyro.factor(node, jnp.sum(counts * jnp.log(theta)))
                continue
            local = prior.normal_wishart.local(node, parents)
            variance = numpyro.sample(f"{node} v", dist.InverseGamma(local.shape, local.rate))
            slopes = jnp.zeros(0)
            if parents:
                covariance = variance * np.linalg.inv(local.parent_root.T @ local.parent_root)
                slopes = numpyro.sample(
                    f"{node} b", dist.MultivariateNormal(local.coefficients, covariance)
                )
            centre, spread = local.mean - slopes @ local.parent_mean, variance / local.alpha_mu
            intercept = numpyro.sample(f"{node} m", dist.Normal(centre, jnp.sqrt(spread)))
            mean = intercept + table.numbers(parents) @ slopes
            numpyro.sample(
                node, dist.Normal(mean, jnp.sqrt(variance)), obs=table.columns[node].values
            )

    return model


def estimator(problem: Problem, draws: int) -> Callable[[int], tuple[float, float]]:
    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    model = stock_model(problem)

    @jax.pmap
    def chain(key: jax.Array) -> dict:
        mcmc = MCMC(
            NUTS(model),
            num_warmup=draws,
            num_samples=draws,
            progress_bar=False,
            postprocess_fn=lambda unconstrained: unconstrained,
        )
        mcmc.run(key)
        return mcmc.get_samples()

    @jax.jit
    def log_density(points: jax.Array, like: dict) -> jax.Array:
        unravel = ravel_pytree(like)[1]
        return jax.vmap(lambda at: -potential_energy(model, (), {}, unravel(at)))(points)

    def run(seed: int) -> tuple[float, float]:
        sites = jax.device_get(chain(jax.random.split(jax.random.PRNGKey(seed), CHAINS)))
        like = jax.tree.map(lambda values: values[0, 0], sites)
        flat = np.concatenate([v.reshape(CHAINS, draws, -1) for v in jax.tree.leaves(sites)], -1)
        fitting, kept = (half.reshape(-1, flat.shape[-1]) for half in np.split(flat, 2, axis=1))
        proposal = stats.multivariate_normal(fitting.mean(0), np.cov(fitting.T), seed=seed)
        at_draws, at_proposals = (
            np.asarray(log_density(points, like)) - proposal.logpdf(points)
            for points in (kept, proposal.rvs(len(kept)))
        )
        value, se, _ = meng_wong(at_draws.reshape(CHAINS, -1), at_proposals[:, None])
        return float(value), float(se)

    return run
