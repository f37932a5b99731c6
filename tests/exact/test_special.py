import subprocess
import sys

import numpy as np
import pytest
from scipy.special import gammaln

from bnppl.exact.special import log_gamma

ARGUMENTS = np.concatenate([np.geomspace(1e-300, 1e300, 3000), np.linspace(0, 30, 3000), [np.inf]])


@pytest.mark.parametrize("step", [1, 40])
def test_log_gamma_matches_scipy_on_long_and_short_arrays(step):
    x = ARGUMENTS[::step]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(log_gamma(x[None])[0], gammaln(x), rtol=2e-15, atol=2e-14)


def test_scoring_does_not_wait_for_scipy_to_load():
    code = "import bnppl, sys; bnppl.score('example:marks'); sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
