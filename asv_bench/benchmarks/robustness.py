"""Problems solved, and calls of the objective."""

from ._tracking import skip_unless, unit
from .races import fits, metrics, suites
from .races.solvers import SOLVERS, WITH_BOUNDS


class _Suite:
    params = (SOLVERS,)
    param_names = ("solver",)

    # asv takes a rise for a regression, so it gets the failures.
    @unit("problems")
    def track_unsolved(self, results, solver):
        return len(results[solver]) - suites.count_solved(results[solver])

    @unit("problems")
    def track_false_successes(self, results, solver):
        return suites.count_false_successes(results[solver])

    @unit("ratio")
    def track_calls_over_lbfgsb(self, results, solver):
        return suites.mean_ratio(results[solver], results["L-BFGS-B"])


class _SuiteWithoutBounds(_Suite):
    @unit("ratio")
    def track_calls_over_cg_descent(self, results, solver):
        return suites.mean_ratio(results[solver], results["CG_DESCENT"])


class Large(_SuiteWithoutBounds):
    def setup_cache(self):
        return suites.race(suites.names("large"))


class Cutest(_SuiteWithoutBounds):
    timeout = 7200

    def setup_cache(self):
        return suites.race(suites.names("cutest")) if suites.HAS_CUTEST else {}

    def setup(self, results, solver):
        skip_unless(results, "sif2jax is not installed")


class Bounded(_Suite):
    params = (WITH_BOUNDS,)

    def setup_cache(self):
        return suites.race(suites.names("bounded"), WITH_BOUNDS)


class CutestBounded(_Suite):
    params = (WITH_BOUNDS,)
    timeout = 3600

    def setup_cache(self):
        return suites.race(suites.names("cutest-bounded"), WITH_BOUNDS) if suites.HAS_CUTEST else {}

    def setup(self, results, solver):
        skip_unless(results, "sif2jax is not installed")


class Metrics:
    params = (list(metrics.CASES), metrics.ENTRANTS)
    param_names = ("problem", "solver")
    timeout = 600

    def setup_cache(self):
        return {case: metrics.race(case) for case in metrics.CASES}

    @unit("calls")
    def track_calls(self, results, case, solver):
        return results[case][solver].nfev if results[case][solver].solved else float("nan")

    @unit("seconds")
    def track_time(self, results, case, solver):
        return results[case][solver].seconds if results[case][solver].solved else float("nan")


class Fits:
    params = (list(fits.SOLVERS), fits.FORMS)
    param_names = ("solver", "form")
    timeout = 600

    def setup_cache(self):
        return fits.race()

    @unit("fits")
    def track_wrong(self, results, solver, form):
        return results[solver, form].total() - results[solver, form]["right"]

    @unit("fits")
    def track_false_successes(self, results, solver, form):
        return results[solver, form]["false success"]
