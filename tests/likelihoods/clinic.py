"""A simulated table with a column for each kind of regression."""

import numpy as np
import pandas as pd
from scipy.special import expit

DAG = "[age][sex][weight|age:sex][grade|weight][visits|age:grade][death|age:weight]"
KINDS = ["regression", "grade=ordinal", "visits=poisson"]


def clinic(rows=300, seed=0, strength=1.0):
    rng = np.random.default_rng(seed)
    age, male = rng.normal(50, 10, rows), rng.integers(2, size=rows)
    weight = 70 + strength * (0.3 * (age - 50) + 6 * male) + rng.normal(0, 8, rows)
    grade = np.digitize(strength * 0.08 * (weight - 73) + rng.logistic(size=rows), [-1, 0, 1.2])
    visits = rng.poisson(np.exp(1 + strength * (0.02 * (age - 50) + 0.2 * grade)))
    risk = expit(strength * (0.07 * (age - 50) + 0.04 * (weight - 73)) - 0.7)
    columns = {"age": age, "sex": np.array(["f", "m"])[male], "weight": weight, "grade": grade}
    death = np.where(rng.random(rows) < risk, "yes", "no")
    return pd.DataFrame({**columns, "visits": visits, "death": death})
