"""What would have helped a solve that was slow, or that a budget stopped. It names only what could apply."""

from cgcore._core.engine import MAX_PAIRS
from cgcore._methods import Method
from cgcore._report.messages import BUDGETS, Findings
from cgcore._result import Status
from cgcore._solve.arguments import Arguments
from cgcore._solve.metrics import SMALLEST_FIELD

# In iterations; and the numbers of variables up to which, and from which, a matrix pays.
_SLOW, _DENSE_PAYS, _SPARSE_PAYS = 1000, 5000, 50


def hint(found: Findings, given: Arguments, pairs: int, may_take_grid: bool, ranks: int) -> str:
    """`pairs` is the room for them, which a plain rule has none of."""
    is_slow = found.nit > _SLOW and found.status != Status.UNBOUNDED
    if not (is_slow or (found.status in BUDGETS and found.nit > 0)):
        return ""
    choices, may_measure = [], given.manifold is None and ranks == 1
    has_no_metric = given.precond is given.hess is given.hess_sparsity is given.grid is None
    may_get_one = has_no_metric and found.metric in (None, "pairs", "dense")
    has_chosen_memory = isinstance(given.method, Method) and given.method != Method("auto")
    lacks_pairs = pairs < min(found.nit, found.n, MAX_PAIRS) and not has_chosen_memory
    if pairs == 0:
        choices.append("method='auto'")
    elif lacks_pairs and not given.expensive and found.metric not in ("dense", "band", "sparse"):
        choices.append("expensive=True")
    if may_get_one and pairs and found.n >= SMALLEST_FIELD and may_take_grid:
        choices.append("grid= if x0 holds a field on a grid")
    if may_get_one and found.n > _SPARSE_PAYS and may_measure and not found.is_estimated:
        choices.append("hess_sparsity= if each variable is coupled to few others, as on a mesh")
    if may_get_one and is_slow and found.metric == "pairs" and found.n <= _DENSE_PAYS and may_measure:
        choices.append("precond='dense'")
    return f" For fewer calls, try {'; or '.join(choices)}." if choices else ""
