"""Running one study from the command line."""

from __future__ import annotations

import argparse
import json
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import bnppl
from bnppl.cli.main import BAD_INPUT, INTERRUPTED
from bnppl.core.errors import InputError, ResultWarning, require_whole
from bnppl.core.files import replacing, write_text
from bnppl.core.parallel import use_scheduler
from bnppl.core.progress import show_progress
from bnppl.core.result import plain
from studies.harness import machine
from studies.harness.parts import Outcome, PartStore, Task, code_digest, file_digest
from studies.harness.peers import peer_python

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STUDIES = Path(__file__).resolve().parents[1]
ROOT = STUDIES.parent
SKIPPED = 77  # the exit code that test harnesses read as "skipped"


class Study:
    """One run's settings, and its access to data, peers, parts and the output folder."""

    def __init__(self, folder: Path, options: argparse.Namespace) -> None:
        self.name = folder.name
        self.options = options
        self.tiny: bool = options.tiny
        self.seed = require_whole("--seed", options.seed)
        self.out: Path = options.out or STUDIES / ".runs" / self.name
        self._parts = PartStore(self.out / "parts")
        self._code = code_digest([Path(bnppl.__file__).parent, Path(__file__).parent, folder])
        self._inputs: dict[str, str] = {}
        self._peers: tuple[str, ...] = ()

    def has_data(self, relative: str) -> bool:
        return (self.options.data / relative).is_file()

    def data(self, relative: str) -> Path:
        """A public data file, such as "real/marks.csv". Skips the study when it is absent."""
        path = self.options.data / relative
        if not self.has_data(relative):
            self.skip(
                f"there is no {path}. Pass --data a folder that holds {relative}; "
                f"studies/{self.name}/README.md says where it comes from."
            )
        self._inputs[relative] = file_digest(path)
        return path

    def peers(self, *packages: str) -> set[str]:
        """Make these PyPI packages importable, and return those that are. Call it first.

        A full run that lacks one starts again inside a separate environment that has them all.
        A tiny run installs nothing.
        """
        self._peers += packages
        present = set(machine.installed(packages))
        environment = STUDIES / ".peers"
        if present == set(packages) or self.tiny:
            return present
        python = peer_python(environment, ROOT, self._peers)
        if Path(sys.prefix).resolve() == environment.resolve():
            return set(machine.installed(packages))
        sys.stdout.flush()
        os.execv(python, [str(python), "-m", f"studies.{self.name}", *sys.argv[1:]])

    def parts(
        self,
        work: Callable[[Task], Outcome],
        tasks: Sequence[Task],
        label: str,
        on_done: Callable[[Task, Outcome], object] | None = None,
    ) -> list[Outcome]:
        """`run_tasks`, resuming from the tasks that an interrupted run finished.

        `on_done(task, outcome)` is called for each of those, and for each other as it finishes.
        """
        settings = (self._code, self._settings(), self._inputs, machine.versions(self._peers))
        return self._parts.run(work, tasks, label, settings, on_done)

    def save(
        self, results: Mapping[str, Any], figure: Figure | None = None, name: str = "results.json"
    ) -> None:
        """Write the results, with the settings and the machine, and figure.png."""
        record = {
            "study": self.name,
            "settings": self._settings(),
            "data": self._inputs,
            "hardware": machine.hardware(),
            "versions": machine.versions(self._peers),
            "results": results,
        }
        write_text(self.out / name, json.dumps(plain(record), indent=1) + "\n")
        if figure is not None:
            with replacing(self.out / "figure.png") as scratch:
                figure.savefig(scratch, dpi=110)
        self._parts.clear()
        print(f"saved in {self.out}", file=sys.stderr)

    def skip(self, reason: str) -> NoReturn:
        print(f"skipped: {reason}", file=sys.stderr)
        sys.exit(SKIPPED)

    def _settings(self) -> dict[str, Any]:
        """The options that can change a number."""
        return {
            name: str(value) if isinstance(value, Path) else value
            for name, value in vars(self.options).items()
            if name not in ("data", "out", "scheduler")
        }


def run_study(
    main: Callable[[Study], object],
    add_options: Callable[[argparse.ArgumentParser], object] | None = None,
) -> None:
    """Parse the command line and call `main`, which lives in the study's own folder."""
    folder = Path(main.__code__.co_filename).resolve().parent
    parser = argparse.ArgumentParser(
        f"python -m studies.{folder.name}", description=sys.modules[main.__module__].__doc__
    )
    parser.add_argument("--tiny", action="store_true", help="a quick run that shows it works")
    parser.add_argument(
        "--data",
        type=Path,
        default=ROOT.parent / "shared" / "data",
        help="the folder of public data (default: ../shared/data beside the checkout)",
    )
    parser.add_argument(
        "--out", type=Path, help=f"where to save (default: studies/.runs/{folder.name})"
    )
    parser.add_argument("--seed", type=int, default=0, help="same seed, same result (default: 0)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    if add_options:
        add_options(parser)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ResultWarning)  # studies read these from the results
    try:
        with show_progress(), use_scheduler(options.scheduler):
            main(Study(folder, options))
    except InputError as error:
        parser.exit(BAD_INPUT, f"error: {error}\n")
    except KeyboardInterrupt:
        print("interrupted; the same command resumes from the finished parts", file=sys.stderr)
        sys.stdout.flush()
        os._exit(INTERRUPTED)  # a normal exit would wait for the tasks that are running
