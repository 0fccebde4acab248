"""Problems whose structure cgcore uses: fields on a grid, and manifolds."""

import math

from ._tracking import if_solved, skip_unless, unit
from .races import fields, manifolds


class Fields:
    params = (list(fields.CASES), fields.ENTRANTS)
    param_names = ("case", "entrant")
    timeout = 1800

    def setup_cache(self):
        return {case: fields.race(case) for case in fields.CASES}

    def setup(self, runs, case, entrant):
        skip_unless(entrant in runs[case], "it takes no bounds")

    @unit("calls")
    def track_calls(self, runs, case, entrant):
        return runs[case][entrant].nfev if runs[case][entrant].solved else math.nan

    @unit("seconds")
    def track_time(self, runs, case, entrant):
        return runs[case][entrant].seconds if runs[case][entrant].solved else math.nan


class Manifolds:
    params = (list(manifolds.CASES), manifolds.ENTRANTS)
    param_names = ("case", "entrant")
    timeout = 1800

    def setup_cache(self):
        return {case: manifolds.race(case) for case in manifolds.CASES if manifolds.IS_INSTALLED}

    def setup(self, figures, *_):
        skip_unless(figures, "pymanopt is not installed")

    @unit("calls")
    def track_calls(self, figures, case, entrant):
        return if_solved(figures[case][entrant][0])

    @unit("seconds")
    def track_time(self, figures, case, entrant):
        return if_solved(figures[case][entrant][1])
