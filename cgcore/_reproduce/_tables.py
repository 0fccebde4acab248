"""The four papers that print a table. Their figures are only shown, and never enter a run."""

from cgcore import LineSearch, problems
from cgcore._reproduce._experiment import STRONG_WOLFE, Report, counts, run_all, side_by_side
from cgcore.bench._rules import Rules
from cgcore.problems._mgh_small import box_objective
from cgcore.problems._problem import Problem

# DY, LS, VLS
LIU_ZHENG = {
    ("beale", 2): ("75/186/164", "18/65/55", "25/72/64"),
    ("box", 3): ("1/1/1", "1/1/1", "1/1/1"),
    ("penalty1", 50): ("1727/2117/2043", "85/426/315", "65/112/98"),
    ("penalty1", 100): ("31/157/121", "18/120/83", "22/146/119"),
    ("penalty1", 200): ("26/160/121", "28/157/114", "20/124/93"),
}

# Iterations, the gradient's norm and the last point, rounded
FAN_ZHU_ZHOU = {
    "s201": ("2", "5.3e-13", "(5.000000, 6.000000)"),
    "s202": ("30", "7.3e-07", "(11.412780, -0.896805)"),
    "s205": ("12", "2.4e-07", "(3.000000, 0.500000)"),
    "s206": ("5", "3.9e-07", "(1.000000, 1.000000)"),
    "s311": ("6", "5.0e-07", "(-3.779310, -3.283186)"),
    "s314": ("6", "7.5e-08", "(1.795403, 1.377860)"),
}

# DY, logistic
SHAREEF_KHATAB_ISMAEL = {
    ("wood", 4): ("28/65", "27/62"),
    ("wood", 10): ("28/65", "27/62"),
    ("wood", 50): ("28/65", "28/64"),
    ("wood", 100): ("28/65", "28/64"),
    ("wood", 500): ("29/68", "28/64"),
    ("wood", 1000): ("29/68", "28/64"),
    ("wood", 5000): ("29/68", "30/68"),
    ("central", 4): ("18/127", "21/83"),
    ("central", 10): ("18/127", "21/83"),
    ("central", 50): ("19/138", "21/83"),
    ("central", 100): ("20/153", "24/114"),
    ("central", 500): ("23/192", "28/163"),
    ("central", 1000): ("23/192", "28/163"),
    ("central", 5000): ("24/205", "42/321"),
    ("powell3", 4): ("14/33", "14/32"),
    ("powell3", 10): ("14/33", "14/32"),
    ("powell3", 50): ("14/33", "14/32"),
    ("powell3", 100): ("14/33", "14/32"),
    ("powell3", 500): ("14/33", "14/32"),
    ("powell3", 1000): ("14/33", "14/32"),
    ("powell3", 5000): ("15/35", "15/34"),
    ("sum-quartic", 4): ("3/11", "3/11"),
    ("sum-quartic", 10): ("6/34", "6/34"),
    ("sum-quartic", 50): ("11/60", "11/60"),
    ("sum-quartic", 100): ("14/85", "13/72"),
    ("sum-quartic", 500): ("21/118", "20/102"),
    ("sum-quartic", 1000): ("24/125", "16/77"),
    ("miele", 4): ("36/115", "32/95"),
    ("miele", 50): ("45/156", "38/132"),
    ("miele", 500): ("53/188", "45/170"),
    ("miele", 1000): ("60/222", "52/210"),
    ("miele", 5000): ("66/257", "57/236"),
    ("oren-spedicato", 50): ("37/134", "37/133"),
    ("oren-spedicato", 500): ("138/439", "129/401"),
    ("wolfe", 500): ("48/97", "47/95"),
    ("wolfe", 1000): ("52/105", "51/103"),
}
_SHAREEF_TOTALS = ("1057/3977", "1037/3615")

# HS1, HS2, HS3, HS
BELLOUFI_BENZINE = {
    ("mgh21", 10_000): ("31/109", "36/124", "54/123", "56/176"),
    ("mgh22", 10_000): ("32/122", "50/217", "56/276", "61/427"),
    ("mgh23", 10_000): ("26/103", "30/126", "32/119", "39/196"),
    ("mgh24", 10_000): ("33/136", "46/234", "53/270", "80/295"),
    ("mgh25", 10_000): ("44/127", "43/221", "56/227", "44/125"),
    ("mgh26", 10_000): ("35/142", "31/105", "37/127", "51/196"),
    ("mgh27", 10_000): ("32/210", "44/229", "36/196", "50/237"),
    ("mgh28", 10_000): ("63/321", "66/296", "74/280", "82/335"),
    ("mgh29", 10_000): ("31/132", "27/209", "30/130", "44/209"),
    ("mgh30", 10_000): ("42/291", "37/126", "36/160", "41/279"),
    ("mgh31", 10_000): ("61/196", "76/179", "67/231", "74/279"),
    ("mgh32", 10_000): ("71/221", "74/339", "81/341", "85/419"),
    ("mgh33", 10_000): ("35/211", "41/133", "47/161", "35/134"),
    ("mgh34", 10_000): ("40/217", "33/327", "36/235", "56/383"),
    ("mgh35", 10_000): ("52/276", "66/281", "51/357", "70/274"),
}


def three_term_box() -> Problem:
    objective = box_objective(terms=3)
    return Problem("box", objective.fg, problems.get("box").x0, fun=objective.fun, fmin=0)


def liu_zheng(maxtime: float | None, progress: bool) -> Report:
    methods: dict[str, dict[str, object]] = {
        "dy": {"method": "dy", "line_search": STRONG_WOLFE, "restart": "never"},
        "ls": {"method": "ls", "line_search": STRONG_WOLFE, "restart": "never"},
        "vls": {"method": "vls", "line_search": "grippo-lucidi", "restart": "never"},
        "vls@strong-wolfe": {"method": "vls", "line_search": STRONG_WOLFE, "restart": "never"},
    }
    chosen = [three_term_box() if name == "box" else problems.get(name, n) for name, n in LIU_ZHENG]
    rules = Rules(gtol=1e-6, norm=2, maxiter=9999, maxfev=10**7, maxtime=maxtime)
    runs = run_all(methods, chosen, rules, progress)
    box = three_term_box()
    steepness = rules.gradient_norm(box.jac(box.x0))
    return Report(
        "Iterations/values/gradients until |g|_2 <= 1e-6, in at most 9999 iterations. dy and ls use strong "
        "Wolfe (0.01, 0.1), and vls uses Grippo-Lucidi. The last column is not in the paper.",
        side_by_side(LIU_ZHENG, runs, lambda row: counts(row, "nit", "nfev", "njev")),
        [f"One evaluation cannot solve box: |g|_2 is {steepness:.1f} at its start."],
    )


def fan_zhu_zhou(maxtime: float | None, progress: bool) -> Report:
    methods = {"mn": {"method": "mn", "line_search": STRONG_WOLFE, "restart": "never"}}
    rules = Rules(gtol=1e-6, norm=2, maxtime=maxtime)
    runs = run_all(methods, [problems.get(name) for name in FAN_ZHU_ZHOU], rules, progress)
    table = [["problem", "iterations", "printed", "|g|_2", "printed", "x", "printed"]]
    for (name, (nit, gnorm, point)), [(row, x)] in zip(FAN_ZHU_ZHOU.items(), runs, strict=True):
        reached = ("", "") if x is None else (f"{row.gnorm:.1e}", f"({x[0]:.6f}, {x[1]:.6f})")
        table.append([name, counts(row, "nit"), nit, reached[0], gnorm, reached[1], point])
    return Report(
        "mn with mu = 2.5 and strong Wolfe (0.01, 0.1), until |g|_2 <= 1e-6. The paper states none of these.",
        table,
        ["s311 has four minima, all with f = 0."],
    )


def shareef_khatab_ismael(maxtime: float | None, progress: bool) -> Report:
    methods = {
        name: {"method": name, "line_search": "cubic", "restart": "powell"} for name in ("dy", "logistic")
    }
    printed = SHAREEF_KHATAB_ISMAEL
    rules = Rules(gtol=1e-5, norm=2, maxtime=maxtime, joint=True)
    runs = run_all(methods, [problems.get(name, n) for name, n in printed], rules, progress)
    table = side_by_side(printed, runs, lambda row: counts(row, "nit", "nfev"))
    exact = [f"{name}:{n}" for name, n, *cells in table[1:] if cells[::2] == cells[1::2]]
    table.append(["total", ""])
    for column, total in zip(zip(*runs, strict=True), _SHAREEF_TOTALS, strict=True):
        nit, nfev = (sum(getattr(run.row, count) or 0 for run in column) for count in ("nit", "nfev"))
        table[-1] += [f"{nit}/{nfev}", total]
    return Report(
        "Iterations/evaluations until |g|_2 <= 1e-5, with the cubic search and Powell's restart. The paper "
        "does not define its functions, so these are reconstructions.",
        table,
        [f"Rows that agree exactly: {', '.join(exact) or 'none'}."],
    )


def belloufi_benzine(maxtime: float | None, progress: bool) -> Report:
    methods: dict[str, dict[str, object]] = {name: {"method": name} for name in ("hs1", "hs2", "hs3")}
    methods["hs"] = {"method": "hs", "line_search": LineSearch("strong-wolfe"), "restart": "never"}
    # The paper sets no limit, and a call of problem 35 takes a good part of a second.
    rules = Rules(gtol=1e-8, norm=2, maxtime=10 if maxtime is None else maxtime)
    runs = run_all(methods, [problems.get(name, n) for name, n in BELLOUFI_BENZINE], rules, progress)
    solved = [
        f"{column[0].row.method} {sum(run.row.solved for run in column)}"
        for column in zip(*runs, strict=True)
    ]
    return Report(
        f"Iterations/values until |g|_2 <= 1e-8, within {rules.maxfev} values and {rules.maxtime:g} s a run. "
        "hs1 to hs3 use the repaired Lipschitz-Armijo search, and hs uses strong Wolfe.",
        side_by_side(BELLOUFI_BENZINE, runs, lambda row: counts(row, "nit", "nfev")),
        [f"Solved, of {len(runs)}: {', '.join(solved)}. The paper reports all solved by each."],
    )
