"""A density that is computed from a user's model, in the form of a NumPyro model itself."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpyro
import numpyro.distributions as dist
from numpyro import handlers


class Derived(ABC):
    """Calling it samples one site, the flat point, so that any estimator can take it as a block."""

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @property
    @abstractmethod
    def source(self) -> object:
        """The model that it is computed from."""

    @abstractmethod
    def parts(self, point: Any) -> tuple[Any, Any]:
        """The log prior and the log likelihood."""

    @abstractmethod
    def draw(self, key: Any) -> Any:
        """A point from the prior."""

    def __call__(self) -> None:
        prior = _Prior(self)
        point = numpyro.sample("point", prior)
        numpyro.factor("likelihood", prior.parts(point)[1])


class _Prior(dist.Distribution):
    """It keeps its last run of the model, which gives the likelihood too."""

    arg_constraints: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]
    pytree_aux_fields = ("derived",)
    support = dist.constraints.real_vector

    def __init__(self, derived: Derived) -> None:
        self.derived, self.point = derived, None
        super().__init__((), (derived.dimension,))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        with handlers.block():
            return self.derived.draw(key)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        return self.parts(value)[0]

    def parts(self, point: Any) -> tuple[Any, Any]:
        if point is not self.point:
            with handlers.block():
                self.point, self._parts = point, self.derived.parts(point)
        return self._parts
