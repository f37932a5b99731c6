"""Posterior draws under the user's names."""

from dataclasses import dataclass
from typing import Any

from bnppl.core.arrays import Flags, Floats
from bnppl.samplers.arviz_compat import inference_data, is_legacy


@dataclass(frozen=True, eq=False)
class PosteriorDraws:
    """(chain, draw, ...) arrays by site, with the names and labels of their later axes."""

    values: dict[str, Floats]
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, tuple[str, ...]]
    diverging: Flags  # in any block

    def to_arviz(self, for_netcdf: bool) -> Any:
        """netCDF reads a slash as a group, so there it becomes the division sign."""
        names = [*self.values, *self.coords]
        safe, taken = {}, {name for name in names if "/" not in name}
        for name in names:
            safe[name] = name.replace("/", "∕") if for_netcdf or not is_legacy() else name
            while "/" in name and safe[name] in taken:
                safe[name] += "'"
            taken.add(safe[name])
        return inference_data(
            {
                "posterior": {safe[name]: draws for name, draws in self.values.items()},
                "sample_stats": {"diverging": self.diverging},
            },
            {safe[axis]: list(labels) for axis, labels in self.coords.items()},
            {safe[name]: [safe[axis] for axis in axes] for name, axes in self.dims.items()},
        )
