"""Answers the driver between the gradients that measure a sparse Hessian, and then preconditions with it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cgcore._bounds import Box
from cgcore._derivatives.stencil import Floats, reals
from cgcore._sparse import pattern as patterns
from cgcore._sparse.factor import complaint_of_size, factor

_TYPES = {"responses": np.int64, "starts": np.int64, "columns": np.int64, "held": bool}
_Answer = tuple[str, NDArray[Any] | None]
_FALSE_PATTERN = (
    "precond='sparse' measured a Hessian that does not fit the gradients, so the solve did without. "
    "If the gradient is exact, give the whole pattern as hess_sparsity."
)


def _share(g: Floats) -> float:
    """Of a variable's size, for its nudge. A float64 gradient may come from a model in float32."""
    return 1e-3 if np.array_equal(g, g.astype(np.float32)) else 1e-7


def _growth_needed(g: Floats, change: Floats) -> float:
    """Above 1 if the change is lost in the gradient's rounding, as from a start of tiny entries."""
    wanted = _share(g) * abs(g).max()
    return 1 if abs(change).max() > 1e-2 * wanted else float(wanted / abs(change).max())


class _Work(NamedTuple):
    """All that a checkpoint needs. It is replaced whole, so an exception leaves it sound."""

    taken: int = 0  # gradients, in the search for the pattern, or in this measurement
    is_lengthened: bool = False  # the first steps were lost in rounding
    responses: NDArray[np.int64] | None = None  # during that search
    starts: NDArray[np.int64] | None = None  # the pattern, as CSR
    columns: NDArray[np.int64] | None = None
    steps: Floats | None = None
    direction: Floats | None = None  # along which the first measurement is tested
    estimates: Floats | None = None  # by entry of the pattern; once all are in, the Hessian
    held: NDArray[np.bool_] | None = None  # when it was factored


class SparseHessian:
    def __init__(self, x: NDArray[Any], box: Box | None, hess_sparsity: Any, max_step: float) -> None:
        self._like, self._n = np.empty_like(x, shape=0), reals(x).size
        self._lower, self._upper = box[:2] if box else (-np.inf, np.inf)
        self._max_step = max_step
        self._work, self._factors = _Work(), None
        self._tries = 0  # measurements that were begun with no factor in use
        self.remark = ""  # why the solve does without, if it does
        if hess_sparsity is not None:
            pattern = patterns.given_pattern(hess_sparsity, x)
            if complaint := self._adopt(pattern):
                raise (MemoryError if "GB" in complaint else ValueError)(
                    f"hess_sparsity is of no use: {complaint}"
                )

    def _adopt(self, pattern: Any) -> str | None:
        """Returns why it cannot."""
        if (colours := patterns.colours_of(pattern)) is None:
            return f"measuring it takes over {patterns.MOST_COLOURS} gradients; try precond='dense'"
        if complaint := complaint_of_size(pattern):
            return complaint
        self._colours, self._colour_count = colours, int(colours.max()) + 1
        self._rows, is_hub = np.repeat(np.arange(self._n), np.diff(pattern.indptr)), patterns.hubs_of(pattern)
        self._mirror = np.argsort(pattern.indices, kind="stable")
        # A hub's row mixes the columns of a colour, so only its column is read.
        self._entry_colours = np.where(
            is_hub[self._rows] & ~is_hub[pattern.indices], -1, colours[pattern.indices]
        )
        self._work = _Work(starts=pattern.indptr.astype(np.int64), columns=pattern.indices.astype(np.int64))
        return None

    def solve(self, g: NDArray[Any]) -> NDArray[Any]:
        if self._factors is None:  # after a checkpoint
            assert self._work.held is not None
            self._factors = factor(self._matrix(self._work), self._work.held)
        with np.errstate(all="ignore"):
            return self._shaped(self._factors.solve(reals(g).astype(float, copy=False)))

    def consult(self, told: str, x: NDArray[Any], g: NDArray[Any], other: NDArray[Any]) -> _Answer:
        """`other` is the nudged gradient if `told` is "nudged", and otherwise the direction."""
        at, slopes, given = (reals(vector).astype(float, copy=False) for vector in (x, g, other))
        with np.errstate(all="ignore"):
            if told == "new_face":
                return self._finish(self._work, at, slopes)
            if told == "begin":
                return self._begin(at, slopes, given)
            if self._work.starts is None:
                return self._look(at, slopes, given - slopes)
            return self._take(at, slopes, given - slopes)

    def _shaped(self, vector: Floats) -> NDArray[Any]:
        return vector.astype(self._like.real.dtype, copy=False).view(self._like.dtype)

    def _inside(self, x: Floats, steps: Floats) -> Floats:
        """The steps as they will be taken, on the roomier side where the box is in the way."""
        if self._max_step < np.inf:
            steps = steps * min(1, 0.5 * self._max_step / np.linalg.norm(steps))
        fits = (self._lower <= x + steps) & (x + steps <= self._upper)
        turned = np.where(fits, steps, np.where(self._upper - x >= x - self._lower, 1, -1) * abs(steps))
        return np.asarray(
            np.clip(x + turned, self._lower, self._upper).astype(self._like.real.dtype) - x, float
        )

    def _begin(self, x: Floats, g: Floats, direction: Floats | None) -> _Answer:
        work, units = self._work, np.ones(self._n)
        if work.starts is None:
            self._work = _Work(responses=np.empty((0, 2), np.int64), direction=direction)
            return self._nudge_site(x, g)
        if work.held is not None:  # it has been tested, and says in which units the variables compare
            diagonal, direction = abs(self._matrix(work).diagonal()), None
            units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max()))
        else:
            self._tries += 1
        scales = abs(x) + np.mean(abs(x) / units) * units
        # After a failure, shorter steps: x may lie far from zero beside the scale on which f changes.
        share = _share(g) ** (1 if self._tries % 2 else 1.6)
        fresh = _Work(starts=work.starts, columns=work.columns, direction=direction)
        return self._measure(fresh, x, share * np.where(scales > 0, scales, 1))

    def _measure(self, work: _Work, x: Floats, steps: Floats) -> _Answer:
        steps, direction = self._inside(x, steps), work.direction
        if direction is not None:
            direction = direction * (100 * abs(steps).max() / abs(direction).max())
        estimates = np.full(self._rows.size, np.inf)
        self._work, self._factors = work._replace(steps=steps, direction=direction, estimates=estimates), None
        return "nudge", self._shaped(steps * (self._colours == 0))

    def _nudge_site(self, x: Floats, g: Floats) -> _Answer:
        steps, site = np.zeros(self._n), patterns.sites(self._n)[self._work.taken]
        steps[site] = _share(g) ** 0.5 * (abs(x[site]) + np.mean(abs(x)) or 1)
        return "nudge", self._shaped(self._inside(x, steps))

    def _look(self, x: Floats, g: Floats, change: Floats) -> _Answer:
        work, sites = self._work, patterns.sites(self._n)
        assert work.responses is not None
        reached = np.flatnonzero(abs(change) > _share(g) * abs(change).max())
        if patterns.is_too_wide(self._n, reached.size):  # one site may be a hub, which the others will show
            reached = reached[:0]
        responses = np.vstack(
            [work.responses, np.column_stack([np.full(reached.size, sites[work.taken]), reached])]
        )
        complaint: str | None = "the Hessian is not sparse, or its pattern needs hess_sparsity"
        if np.unique(responses[:, 0]).size >= work.taken:
            if work.taken + 1 < sites.size:
                self._work = work._replace(taken=work.taken + 1, responses=responses)
                return self._nudge_site(x, g)
            if (pattern := patterns.found_pattern(self._n, responses)) is not None:
                complaint = self._adopt(pattern)
        if complaint is None:
            return self._begin(x, g, work.direction)
        self.remark = f"precond='sparse' found no pattern to use ({complaint}), so the solve did without."
        return ("unfit" if _growth_needed(g, change) > 1 else "no_pattern"), None  # x may yet grow

    def _take(self, x: Floats, g: Floats, change: Floats) -> _Answer:
        work = self._work
        assert work.estimates is not None
        assert work.steps is not None
        assert work.columns is not None
        if work.taken == self._colour_count:
            return self._test(work, x, g, change)
        if work.taken == 0 and not work.is_lengthened:
            growth = min(_growth_needed(g, change), _share(g) * max(abs(x).max(), 1) / abs(work.steps).max())
            if 10 < growth < np.inf:
                return self._measure(work._replace(is_lengthened=True), x, growth * work.steps)
        entries = np.flatnonzero(self._entry_colours == work.taken)
        steps = work.steps[work.columns[entries]]
        mine = work.estimates
        mine[entries] = np.where(steps != 0, change[self._rows[entries]] / steps, 0)
        if work.taken + 1 < self._colour_count:
            self._work = work._replace(taken=work.taken + 1)
            return "nudge", self._shaped(work.steps * (self._colours == work.taken + 1))

        # Of an entry's two estimates the smaller is kept: a coupling outside the pattern adds to the other.
        mirrored = mine[self._mirror]
        is_first = (abs(mine) < abs(mirrored)) | ((abs(mine) == abs(mirrored)) & (mine < mirrored))
        work = work._replace(taken=work.taken + 1, estimates=np.where(is_first, mine, mirrored))
        if work.direction is None:
            return self._finish(work, x, g)
        self._work = work._replace(direction=(direction := self._inside(x, work.direction)))
        return "nudge", self._shaped(direction)

    def _matrix(self, work: _Work) -> Any:
        arrays: Any = work.estimates, work.columns, work.starts
        return sparse.csr_array(arrays, (self._n, self._n))

    def _test(self, work: _Work, x: Floats, g: Floats, change: Floats) -> _Answer:
        """A false pattern is worse than none, so it has to foretell a change that it has not seen."""
        hessian = self._matrix(work)
        diagonal = abs(hessian.diagonal())
        weights = np.where(diagonal > 0, 1 / diagonal, 0)
        misfit = weights @ (hessian @ work.direction - change) ** 2 / (weights @ change**2)
        if misfit < 0.3 * _share(g) ** 0.5:
            self.remark = ""
            return self._finish(work, x, g)
        self.remark = _FALSE_PATTERN
        if misfit < 0.25:
            return self._finish(work, x, g, "roughly_ready")
        self._work = _Work(starts=work.starts, columns=work.columns)
        return ("unfit" if self._tries < 2 else "no_pattern"), None

    def _finish(self, work: _Work, x: Floats, g: Floats, finding: str = "ready") -> _Answer:
        held = ((x <= self._lower) & (g >= 0)) | ((x >= self._upper) & (g <= 0))
        if (factors := factor(self._matrix(work), held)) is None:
            self._work = _Work(starts=work.starts, columns=work.columns)
            return "unfit", None
        self._factors, self._work = factors, work._replace(held=held, direction=None)
        return finding, None

    def state(self) -> dict[str, Any]:
        """A checkpoint's arrays are of floating-point numbers."""
        stored = {name: value for name, value in self._work._asdict().items() if value is not None}
        return (
            stored
            | {name: stored[name].astype(float) for name in _TYPES if name in stored}
            | {"remark": self.remark, "tries": self._tries}
        )

    def restore(self, state: dict[str, Any]) -> None:
        self.remark, self._tries = str(state.pop("remark")), int(state.pop("tries"))
        work = _Work(
            **state | {name: state[name].astype(kind) for name, kind in _TYPES.items() if name in state}
        )
        if work.starts is not None:
            assert work.columns is not None
            pattern = self._matrix(work._replace(estimates=np.ones(work.columns.size)))
            pattern.check_format(full_check=True)
            if (pattern != pattern.T).nnz or not pattern.diagonal().all() or self._adopt(pattern):
                raise ValueError("the pattern of its Hessian is not sound")
        self._work = work
