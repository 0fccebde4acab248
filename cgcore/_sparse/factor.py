"""Makes a sparse Hessian positive definite and factors it, unless that would cost too much."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from cgcore._metrics.shifts import FOR_NONE, MARGIN, SHIFTS
from cgcore._sparse.pattern import completed, dense_rows

_BYTES_AN_ENTRY = 16
# Each takes a vector of n.
_MOST_BORDERS = 200
# Work is the sum of the squares of a factor's column lengths, of which SuperLU did 3e9 a second. Three
# seconds are too long for Ctrl-C to wait, and half an hour is too long for one step.
_LONG_WORK, _MOST_WORK = 1e10, 5e12
# The estimate eliminates variables in rounds, until its work times the entries has grown so many times. A
# tree takes a few rounds to pass, a mesh with long links dozens, and a random graph under ten to fail.
_FEW_ROUNDS, _MOST_ROUNDS, _MOST_GROWTH = 10, 100, 1.5
# A round adds at most so many times the entries, which bounds its memory.
_MOST_FILL = 4
_SYMMETRIC: dict[str, Any] = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
_CHILD = f"""
import pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = sys.argv[1:]
from scipy.sparse.linalg import splu
lu = splu(pickle.load(sys.stdin.buffer), "MMD_AT_PLUS_A", **{_SYMMETRIC})
lu = lu.L, lu.U.diagonal(), lu.perm_r.copy(), lu.perm_c.copy()
pickle.dump(lu, sys.stdout.buffer, 5)
"""


def factor(hessian: Any, is_active: NDArray[np.bool_]) -> Any:
    """With the active variables cut loose, and the least shift that works. None if none does."""
    diagonal = hessian.diagonal()
    roots = np.sqrt(abs(diagonal))
    roots[roots == 0] = roots.max()
    if not (np.isfinite(hessian.data).all() and roots.all()):
        return None
    if is_active.any():
        free = sparse.diags_array(1.0 - is_active)
        hessian = free @ hessian @ free + sparse.diags_array(is_active * roots**2)
    # A row's sum in the units of the diagonal, so that a shift of 1 makes any matrix dominant.
    sizes = roots * (abs(hessian) @ (1 / roots)) + (diagonal == 0) * roots**2
    for shift in SHIFTS:
        if (factors := _if_definite(hessian, sizes * (shift + FOR_NONE * (diagonal == 0)))) is not None:
            return factors if shift == SHIFTS[0] else _if_definite(hessian, MARGIN * shift * sizes)
    return None


def _if_definite(hessian: Any, added: NDArray[Any]) -> Any:
    matrix = sparse.csc_array(hessian + sparse.diags_array(added))
    if not (matrix.diagonal() > 0).all():
        return None
    is_dense = dense_rows(matrix)
    if 0 < is_dense.sum() <= _MOST_BORDERS:
        return _Bordered.if_definite(matrix, is_dense)
    return _factors_if_definite(matrix)


class _Bordered(NamedTuple):
    """Dense rows are eliminated last, by hand. Ordering around them takes time as the square of n."""

    is_dense: NDArray[np.bool_]
    rest: Any
    responses: NDArray[np.float64]  # of the rest, to each dense variable
    complement: NDArray[np.float64]  # Schur's, inverted

    @classmethod
    def if_definite(cls, matrix: Any, is_dense: NDArray[np.bool_]) -> Self | None:
        if (rest := _factors_if_definite(sparse.csc_array(matrix[:, ~is_dense][~is_dense]))) is None:
            return None
        columns = matrix[:, is_dense].toarray()
        responses = rest.solve(columns[~is_dense])
        complement = columns[is_dense] - columns[~is_dense].T @ responses
        if not (np.isfinite(complement).all() and np.linalg.eigvalsh(complement)[0] > 0):
            return None
        return cls(is_dense, rest, responses, np.linalg.inv(complement))

    def solve(self, v: NDArray[np.float64]) -> NDArray[np.float64]:
        z, inner = np.empty_like(v), v[~self.is_dense]
        z[self.is_dense] = self.complement @ (v[self.is_dense] - inner @ self.responses)
        z[~self.is_dense] = self.rest.solve(inner) - self.responses @ z[self.is_dense]
        return z


def _factors_if_definite(matrix: Any) -> Any:
    try:
        if _cost_beyond(matrix, np.inf, _LONG_WORK, _FEW_ROUNDS) and (parts := _from_child(matrix)):
            lower, pivots, rows, columns = parts
            # A triangle takes no arithmetic, and SuperLU's solves are the fastest.
            factors: Any = (pivots > 0).all() and _Root(splu(lower, "NATURAL", **_SYMMETRIC), pivots, rows)
        else:
            factors = splu(matrix, "MMD_AT_PLUS_A", **_SYMMETRIC)
            pivots, rows, columns = factors.U.diagonal(), factors.perm_r, factors.perm_c
    except RuntimeError as error:
        if "singular" not in str(error):
            raise MemoryError(f"the factor of the sparse Hessian does not fit in memory: {error}") from error
        return None
    return factors if (pivots > 0).all() and np.array_equal(rows, columns) else None


def _from_child(matrix: Any) -> Any:
    """Which Ctrl-C can end; None if it fails. A thread would not do: SuperLU orders with the GIL held."""
    if os.path.basename(sys.executable or "").lower().startswith("python"):  # and no host that embeds it
        with suppress(OSError, subprocess.CalledProcessError, pickle.UnpicklingError):
            command = [sys.executable, "-P", "-c", _CHILD, *map(str, sys.path)]
            child = subprocess.run(command, input=pickle.dumps(matrix), capture_output=True, check=True)
            return pickle.loads(child.stdout)
    return None


class _Root(NamedTuple):
    """L D L', in the order of `places`."""

    lower: Any
    pivots: NDArray[np.float64]
    places: NDArray[np.intc]

    def solve(self, v: NDArray[np.float64]) -> NDArray[np.float64]:
        z = np.empty_like(v)
        z[self.places] = v
        return np.asarray(self.lower.solve((self.lower.solve(z).T / self.pivots).T, "T")[self.places])


def complaint_of_size(matrix: Any) -> str | None:
    """Why its factor is out of reach."""
    if not (
        cost := _cost_beyond(matrix, min(_memory() / _BYTES_AN_ENTRY, 2.0**31), _MOST_WORK, _MOST_ROUNDS)
    ):
        return None
    gigabytes, operations = cost[0] * _BYTES_AN_ENTRY / 1e9, 2 * cost[1]
    return f"its factor could take {gigabytes:.0f} GB and {operations:.0e} operations, which is too much"


def _cost_beyond(matrix: Any, most_entries: float, most_work: float, rounds: int) -> Any:
    """An estimate of its factor's entries and work, or None if they are within those limits."""
    least = np.inf
    for count in range(rounds):
        if (n := matrix.shape[0]) ** 2 < most_entries and n**3 / 3 < most_work:
            return None
        pattern = matrix if count else completed(matrix != 0)
        entries, work = _cost_by_fronts(pattern)
        if entries < most_entries and work < most_work:
            return None
        if work * pattern.nnz > _MOST_GROWTH * (least := min(least, work * pattern.nnz)):
            break
        matrix = _thinned(pattern)
    return entries, work


def _cost_by_fronts(pattern: Any) -> tuple[float, float]:
    """The fronts bound the fill of a band. On a mesh, the separators, which are about as wide, make it."""
    is_dense = dense_rows(pattern)
    rest, borders = pattern[~is_dense][:, ~is_dense] if is_dense.any() else pattern, float(is_dense.sum())
    place = np.argsort(reverse_cuthill_mckee(rest, symmetric_mode=True))
    joins_at = np.minimum.reduceat(place[rest.indices], rest.indptr[:-1])
    fronts = np.cumsum(np.bincount(joins_at, minlength=place.size) - 1.0) + 1
    width, n = fronts @ fronts / fronts.sum(), is_dense.size
    # The factors are fitted to SuperLU's fill on grids in two and three dimensions.
    entries, work = min(2 * fronts.sum(), 60 * width**2), min(fronts @ fronts, 30 * width**3)
    return entries + 2 * n * borders + pattern.nnz, work + n * (borders + pattern.nnz / (2 * n)) ** 2


def _thinned(pattern: Any) -> Any:
    """After a round of minimum degree, which fronts miss: a tree's are wide, but it has no fill."""
    degrees = np.diff(pattern.indptr).astype(float)
    # Chance breaks ties, but variables with the same neighbours get the same key, and go together.
    keys = degrees + pattern @ np.random.default_rng(0).integers(2**32, size=degrees.size) % 2**32 / 2**32
    least = np.flatnonzero(keys == np.minimum.reduceat(keys[pattern.indices], pattern.indptr[:-1]))
    chosen = least[np.unique(keys[least], return_index=True)[1]]
    chosen = chosen[np.cumsum(degrees[chosen] ** 2) <= _MOST_FILL * pattern.nnz]
    is_kept = ~np.isin(keys, keys[chosen])
    cliques = pattern[chosen][:, is_kept]
    return sparse.csr_array(pattern[is_kept][:, is_kept] + cliques.T @ cliques)


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return np.inf
