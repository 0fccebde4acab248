"""Jobs built with other libraries, by calls at the budgets that their users have."""

from ._tracking import skip_unless, unit
from .races.jobs import race as jobs


class Jobs:
    params = (list(jobs.CASES), jobs.MARKS, jobs.ENTRANTS)
    param_names = ("case", "calls of L-BFGS-B", "entrant")
    timeout = 3600

    def setup_cache(self):
        return {case: jobs.race(case) for case in jobs.INSTALLED}

    def setup(self, gains, case, _, entrant):
        skip_unless(case in gains, "its library is not installed")
        skip_unless(entrant in gains[case], "it has no method of its own")

    @unit("share of L-BFGS-B's calls")
    def track_calls(self, gains, case, mark, entrant):
        """The inverse of the report's figure, since asv takes a rise for a regression."""
        return 1 / gains[case][entrant][jobs.MARKS.index(mark)]
