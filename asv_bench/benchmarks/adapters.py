"""The adapters beside their frameworks' own optimizers, by calls."""

from ._tracking import if_solved, skip_unless, unit
from .races import atoms, networks


class Networks:
    params = (list(networks.CASES), networks.PRECISIONS, list(networks.ENTRANTS))
    param_names = ("case", "precision", "entrant")
    timeout = 3600

    def setup_cache(self):
        cases = networks.CASES if networks.IS_INSTALLED else ()
        return {
            (case, precision): networks.race(case, precision)
            for case in cases
            for precision in networks.PRECISIONS
        }

    def setup(self, losses, *_):
        skip_unless(losses, "torch or optax is not installed")

    @unit("loss")
    def track_loss(self, losses, case, precision, entrant):
        return losses[case, precision][entrant]


class Atoms:
    params = (list(atoms.CASES), atoms.FMAX, atoms.ENTRANTS)
    param_names = ("case", "fmax", "entrant")

    def setup_cache(self):
        return {case: atoms.race(case) for case in atoms.CASES if atoms.IS_INSTALLED}

    def setup(self, calls, *_):
        skip_unless(calls, "ase is not installed")

    @unit("calls")
    def track_calls(self, calls, case, fmax, entrant):
        return if_solved(calls[case][entrant][atoms.FMAX.index(fmax)])
