"""The two wrong BGe formulas that were once in print. They are negative controls for `check`."""

import numpy as np

from bnppl.core.arrays import Floats, Ints
from bnppl.likelihoods.normal_wishart.bge import SubsetMarginals


class Formula1995(SubsetMarginals):
    """Keeps α_W for every subset."""

    def dropped(self, size: int) -> int:
        return 0


class Formula2002(SubsetMarginals):
    """Takes ((T⁻¹)_YY)⁻¹ for T^YY. Its determinant is |T| over that of the other variables."""

    needs_every_column = True

    def log_determinants(self, variables: Ints, alpha: float) -> tuple[Floats, Floats]:
        everything = np.arange(len(self._scale))[None]
        outside = np.ones((len(variables), everything.size), bool)
        np.put_along_axis(outside, variables, False, axis=1)
        rest = np.nonzero(outside)[1].reshape(len(variables), -1)
        log_t0, log_tm = (
            t.log_determinants(everything) - t.log_determinants(rest) for t in (self._t0, self._tm)
        )
        return log_tm - log_t0, log_tm
