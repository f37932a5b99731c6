"""Benchmarks from the literature on evidence estimation, each with its known log evidence."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax.scipy.special import log_ndtr
from numpyro import factor, sample

FILES = ("radiata_pine", "pima_standardised", "turtles", "galaxies")
SIMULATED = 0.005  # the accuracy of a reference value that was itself found by sampling


class Problem(NamedTuple):
    """`truth` is None for a model that should be refused."""

    model: Callable[[], Any]
    truth: float | None
    truth_error: float = 1e-4
    shared_improper: tuple[str, ...] = ()  # the truth is then the integral of the density


def radiata_pine(strength: Any, density: Any) -> None:
    precision = sample("precision", dist.Gamma(3, 180_000))
    spread = (precision * np.array([0.06, 6])) ** -0.5
    line = sample("line", dist.Normal(np.array([3000, 185]), spread))
    mean = line[0] + line[1] * (density - density.mean())
    sample("strength", dist.Normal(mean, precision**-0.5), obs=strength)


def pima(diabetes: Any, covariates: Any) -> None:
    weights = sample("weights", dist.Normal(0, 10).expand([covariates.shape[1] + 1]))
    sample("diabetes", dist.Bernoulli(logits=weights[0] + covariates @ weights[1:]), obs=diabetes)


def turtles(survived: Any, weight: Any, clutch: Any = None) -> None:
    line = sample("line", dist.Normal(0, 10**0.5).expand([2]))
    score = line[0] + line[1] * weight
    if clutch is not None:
        share = sample("share", dist.Uniform())  # its odds have the density (1 + σ²)⁻²
        effects = sample("effects", dist.Normal().expand([clutch.max() + 1]))
        score += jnp.sqrt(share / (1 - share)) * effects[clutch]
    factor("survived", log_ndtr((2 * survived - 1) * score))


def galaxies(velocity: Any, components: int, variances: int) -> None:
    weights = sample("weights", dist.Dirichlet(np.ones(components)))
    means = sample("means", dist.Normal(20, 10).expand([components]))
    variance = sample("variance", dist.InverseGamma(3, 20).expand([variances]))
    mixture = dist.MixtureSameFamily(dist.Categorical(weights), dist.Normal(means, variance**0.5))
    sample("velocity", mixture, obs=velocity)


def eight_schools(centred: bool) -> None:
    mean, spread = sample("mean", dist.Normal(0, 5)), sample("spread", dist.HalfCauchy(5))
    if centred:
        effects = sample("effects", dist.Normal(mean, spread).expand([8]))
    else:
        effects = mean + spread * sample("effects", dist.Normal().expand([8]))
    errors = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
    sample("y", dist.Normal(effects, errors), obs=np.array([28.0, 8, -3, 7, -1, 1, 18, 12]))


def egg_box() -> None:
    x = sample("x", dist.Uniform(0, 10 * np.pi).expand([2]))
    factor("likelihood", (2 + jnp.cos(x / 2).prod()) ** 5)


def shells(dimension: int) -> None:
    x = sample("x", dist.Uniform(-6, 6).expand([dimension]))
    radii = jnp.sqrt((x[0] - np.array([-3.5, 3.5])) ** 2 + x[1:] @ x[1:])
    factor("likelihood", jnp.logaddexp(*dist.Normal(2, 0.1).log_prob(radii)))


def rosenbrock() -> None:
    x, y = sample("x", dist.Uniform(-10, 10)), sample("y", dist.Uniform(-5, 15))
    factor("likelihood", -((1 - x) ** 2) - 100 * (y - x * x) ** 2)


def without_data() -> dict[str, Problem]:
    return {
        "eight schools": Problem(partial(eight_schools, False), -31.311347),
        "eight schools, centred": Problem(partial(eight_schools, True), -31.311347),
        "egg-box": Problem(egg_box, 235.855940),
        "shells, 2": Problem(partial(shells, 2), -1.7456),
        "shells, 10": Problem(partial(shells, 10), -14.5905),
        "shells, 30": Problem(partial(shells, 30), -60.1278),
        "Rosenbrock": Problem(rosenbrock, -7.149344),
    }


def with_data(folder: Path) -> dict[str, Problem]:
    pine, women, eggs, sky = (pd.read_csv(folder / f"{name}.csv") for name in FILES)
    strength, survival = pine.y.to_numpy(float), (eggs.y.to_numpy(), eggs.x.to_numpy())

    def diabetes(*extra: str) -> Callable[[], None]:
        covariates = women[["NP", "PGC", "BMI", "DP", *extra]].to_numpy()
        return partial(pima, women.diabetes.to_numpy(), covariates)

    clutches = partial(turtles, *survival, pd.factorize(eggs.clutch)[0])
    mixture = partial(galaxies, sky.velocity.to_numpy())
    return {
        "radiata pine, x": Problem(partial(radiata_pine, strength, pine.x.to_numpy()), -310.128286),
        "radiata pine, z": Problem(partial(radiata_pine, strength, pine.z.to_numpy()), -301.704602),
        "Pima": Problem(diabetes(), -257.232, SIMULATED),
        "Pima, with age": Problem(diabetes("AGE"), -259.857, SIMULATED),
        "turtles": Problem(partial(turtles, *survival), -156.479, SIMULATED),
        "turtles, with clutches": Problem(clutches, -156.720, SIMULATED),
        "galaxies, 2": Problem(partial(mixture, 2, 1), -239.762, SIMULATED),
        "galaxies, 3": Problem(partial(mixture, 3, 1), -226.813, SIMULATED),
        "galaxies, 3 variances": Problem(partial(mixture, 3, 3), -226.790, SIMULATED),
    }
