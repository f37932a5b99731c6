"""Log determinants of many principal submatrices."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from bnppl.core.arrays import Floats, Ints

# Elimination loses about 1e-16 over the smallest eigenvalue of the correlation matrix.
_SMALLEST_EIGENVALUE = 1e-4
_NUMBERS_AT_ONCE = 2**16
_MAX_FOR_EIGENVALUES = 200


class Minors:
    """A stack of positive definite matrices T. `root(g)` gives R with R'R = T[g]."""

    def __init__(self, matrices: Floats, root: Callable[[int], Floats]) -> None:
        self._root = cache(root)
        with np.errstate(all="ignore"):
            scales = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
            self._log_variances = 2 * np.log(scales)
            self._correlations = matrices / scales[:, :, None] / scales[:, None, :]
        self._diagonal = np.count_nonzero(matrices) == scales.size

    def log_determinants(self, variables: Ints) -> Floats:
        """log |T^YY| as (matrices, subsets), for the subsets Y in the rows of `variables`."""
        matrices, size = len(self._correlations), variables.shape[1]
        columns = np.ascontiguousarray(variables.T)
        with np.errstate(all="ignore"):
            values = self._log_variances.take(columns, axis=1).sum(axis=1)
            doubtful = ~np.isfinite(values)
            step = max(1, _NUMBERS_AT_ONCE // max(1, matrices * size**2))
            for start in range(0, 0 if self._diagonal else len(variables), step):
                batch = np.s_[:, start : start + step]
                log_correlation = self._eliminate(columns[batch])
                values[batch] += log_correlation
                # A correlation matrix's smallest eigenvalue is at least its determinant over e.
                doubtful[batch] |= ~(log_correlation > np.log(_SMALLEST_EIGENVALUE))
        for matrix in np.flatnonzero(doubtful.any(axis=1)):
            if not self._well_conditioned[matrix]:
                redo = doubtful[matrix]
                values[matrix, redo] = _from_root(self._root(matrix), variables[redo])
        return values

    def _eliminate(self, columns: Ints) -> Floats:
        """Gaussian elimination, one pivot at a time in all the submatrices together."""
        matrices, width, _ = self._correlations.shape
        entries = columns[:, None] * width + columns
        left = self._correlations.reshape(matrices, -1).take(entries, axis=1)
        values = np.zeros((matrices, columns.shape[1]))
        for _ in columns:
            pivot, row, left = left[:, 0, 0], left[:, 0, 1:], left[:, 1:, 1:]
            values += np.log(pivot)
            left -= row[:, :, None] * (row / pivot[:, None])[:, None]
        return values

    @cached_property
    def _well_conditioned(self) -> np.ndarray:
        """No submatrix has a smaller eigenvalue than the whole matrix (Cauchy's interlacing)."""
        reliable = np.isfinite(self._log_variances).all(axis=1)
        reliable &= np.isfinite(self._correlations).all(axis=(1, 2))
        reliable &= self._correlations.shape[1] <= _MAX_FOR_EIGENVALUES
        if reliable.any():
            smallest = np.linalg.eigvalsh(self._correlations[reliable])[:, 0]
            reliable[reliable] = smallest > _SMALLEST_EIGENVALUE
        return reliable


def _from_root(root: Floats, variables: Ints) -> Floats:
    """Householder QR, which keeps small rows accurate when the large rows come first."""
    step = max(1, _NUMBERS_AT_ONCE // (len(root) * variables.shape[1]))
    values = []
    for batch in np.split(variables, range(step, len(variables), step)):
        roots = root[:, batch].transpose(1, 0, 2)
        order = np.argsort(-np.abs(roots).max(axis=2), axis=1)
        triangles = np.linalg.qr(np.take_along_axis(roots, order[:, :, None], axis=1), mode="r")
        with np.errstate(divide="ignore"):
            values.append(2 * np.log(np.abs(np.diagonal(triangles, axis1=1, axis2=2))).sum(axis=1))
    return np.concatenate(values)
