"""Double precision that leaves the caller's JAX settings alone."""

from contextlib import AbstractContextManager
from typing import Any

import jax


def float64() -> AbstractContextManager[Any]:
    """Compute in float64 inside this block, in this thread only."""
    return jax.enable_x64(True)
