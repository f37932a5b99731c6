from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bnppl
from tests.support import run


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """One run of the command, on a table whose names and labels look like code."""
    folder, rng = tmp_path_factory.mktemp("report"), np.random.default_rng(0)
    names = ["<script>", "</title><img src=x onerror=alert(1)>", "it's $a^$ {{ 7*7 }}" + "_" * 60]
    labels = np.array(['"q" $\\x$', "=1+1", "<script>alert(1)</script>"])
    first = rng.integers(3, size=300)
    second = np.where(rng.random(300) < 0.7, first, rng.integers(3, size=300))
    third = np.where(rng.random(300) < 0.7, first, rng.integers(3, size=300))
    data = folder / "a $(b) 'c' <i>.csv"
    columns = dict(zip(names, labels[[first, second, third]], strict=True))
    pd.DataFrame(columns).to_csv(data, index=False)
    # The third column depends on the first, which this chain denies.
    dag = bnppl.DAG.from_arcs([names[:2], names[1:]])
    page, saved = folder / "report.html", folder / "saved"
    options = ["--dag", dag, "--ess=5", "--method", "both", "--quick", "--vary", "ess=1:100"]
    outcome = run("report", data, *options, "--out", page, "--save", saved, "--json")
    assert outcome.exit_code == 0, outcome.output
    return SimpleNamespace(
        names=names,
        data=data,
        dag=dag,
        page=page,
        saved=saved,
        stdout=outcome.stdout,
        report=bnppl.load(saved),
    )
