"""Finished parts of a study, kept on disk so that an interrupted run can resume."""

import hashlib
import io
import pickle
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from bnppl.core.files import replacing
from bnppl.core.parallel import run_tasks

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def code_digest(folders: Iterable[Path]) -> str:
    """A hash of all the Python source under these folders."""
    sources = [file_digest(path) for folder in folders for path in sorted(folder.rglob("*.py"))]
    return hashlib.sha256("".join(sources).encode()).hexdigest()


def _key(*values: Any) -> str:
    """A hash of picklable values. Equal values may, rarely, differ; unequal ones never agree."""
    buffer = io.BytesIO()
    pickler = pickle.Pickler(buffer, protocol=5)
    pickler.fast = True  # no memo, so the bytes do not depend on which objects are shared
    pickler.dump(values)
    return hashlib.sha256(buffer.getvalue()).hexdigest()


class PartStore:
    """One file for each finished task, named by the settings, the function and the task."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._used: set[Path] = set()

    def run(
        self,
        work: Callable[[Task], Outcome],
        tasks: Sequence[Task],
        label: str,
        settings: Any,
        on_done: Callable[[Task, Outcome], object] | None = None,
    ) -> list[Outcome]:
        common = _key(settings, work, label)
        paths = [self._folder / f"{_key(common, *entry)}.part" for entry in enumerate(tasks)]
        self._used.update(paths)
        outcomes: dict[int, Outcome] = {}
        for place, path in enumerate(paths):
            try:
                outcomes[place] = pickle.loads(path.read_bytes())
            except (FileNotFoundError, EOFError, pickle.UnpicklingError):
                continue  # not finished yet, or cut short by a power failure
        if outcomes:
            print(f"{label}: resuming, {len(outcomes)} of {len(tasks)} done", file=sys.stderr)
        waiting = [place for place in range(len(tasks)) if place not in outcomes]
        report = on_done or (lambda task, outcome: None)
        for place, outcome in outcomes.items():
            report(tasks[place], outcome)

        def keep(position: int, outcome: Outcome) -> None:
            outcomes[waiting[position]] = outcome
            with replacing(paths[waiting[position]]) as scratch:
                scratch.write_bytes(pickle.dumps(outcome))
            report(tasks[waiting[position]], outcome)

        run_tasks(work, [tasks[place] for place in waiting], label, on_done=keep)
        return [outcomes[place] for place in range(len(tasks))]

    def clear(self) -> None:
        """Forget this run's parts, so that the next run measures afresh."""
        for path in self._used:
            path.unlink(missing_ok=True)
        if self._folder.is_dir() and not any(self._folder.iterdir()):
            self._folder.rmdir()
