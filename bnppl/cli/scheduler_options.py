"""The option that says where tasks run."""

from collections.abc import Callable
from typing import Any


def scheduler_option(command: Callable[..., Any]) -> Callable[..., Any]:
    return command
