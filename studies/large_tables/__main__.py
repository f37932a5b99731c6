"""Time and peak memory of `bnppl score` on files of up to 10 million rows."""

import math
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import bnppl
from bnppl.views.figures.style import PALETTE, new_figure
from studies.harness import Study, run_command, run_study
from studies.large_tables.files import Sampler, coronary_network, gaussian_chain


def measure(path: Path, dag: str) -> dict[str, float]:
    printed, cost = run_command("score", path, "--dag", dag)
    return {**cost, "score": printed["log_marginal_likelihood"]}


def draw(runs: list[dict]) -> Figure:
    figure = new_figure(8.5, 3.6)
    time, memory = figure.subplots(1, 2)
    for case, color in zip(dict.fromkeys(run["case"] for run in runs), PALETTE, strict=False):
        own = [run for run in runs if run["case"] == case]
        rows = [run["rows"] / 1e6 for run in own]
        time.plot(rows, [run["cpu_seconds"] for run in own], "o-", color=color, label=case)
        memory.plot(rows, [run["peak_mb"] for run in own], "o-", color=color)
    time.set(xlabel="million rows", ylabel="CPU seconds", xlim=(0, None), ylim=(0, None))
    memory.set(xlabel="million rows", ylabel="peak memory, MB", xlim=(0, None), ylim=(0, 1000))
    time.legend()
    return figure


def main(study: Study) -> None:
    if study.tiny:
        sizes, discrete = [5_000, 20_000], ("coronary", coronary_network())
    else:
        sizes = [rows for rows in (10**6, 3 * 10**6, 10**7) if rows <= study.options.rows]
        discrete = "ALARM", bnppl.read_network(study.data("networks/alarm.bif"))
    cases = [(*discrete, ["csv", "parquet"]), ("10 Gaussians", gaussian_chain(10), ["csv"])]
    runs = []
    for name, network, formats in cases:
        with tempfile.TemporaryDirectory() as folder:
            sampler = Sampler(network, Path(folder), formats, study.seed)
            for rows in sizes or [study.options.rows]:
                expected = sampler.grow_to(rows)
                for path in sampler.paths:
                    run = measure(path, str(network.dag))
                    if not math.isclose(run["score"], expected, rel_tol=1e-10):
                        raise RuntimeError(f"{name}: scored {run['score']}, not {expected}.")
                    case = f"{name}, {path.suffix[1:]}"
                    size = path.stat().st_size / 1e6
                    runs.append({"case": case, "rows": rows, "file_mb": size, **run})
                    print(
                        f"{case:20} {rows:>10,} rows {size:6.0f} MB file {run['seconds']:6.1f} s "
                        f"{run['cpu_seconds']:6.1f} CPU s {run['peak_mb']:5.0f} MB peak",
                        flush=True,
                    )
    study.save({"runs": runs}, draw(runs))


if __name__ == "__main__":
    run_study(
        main,
        lambda parser: parser.add_argument(
            "--rows", type=int, default=10**7, help="the largest size to run (default: 10 million)"
        ),
    )
