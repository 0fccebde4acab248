"""Check that two builds take the same path to the bit, as they should after a change of structure alone.

git worktree add ../before HEAD~1
pip install --no-deps --target /tmp/before ../before && pip install --no-deps --target /tmp/after .
python tools/compare_builds.py /tmp/before /tmp/after
"""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

SUPPORT = Path(__file__).resolve().parents[1] / "tests" / "support"
SEARCHES = (
    None, "approximate-wolfe", "strong-wolfe", "wolfe", "armijo", "exact", "grippo-lucidi", "cubic",
    "lipschitz-armijo",
)  # fmt: skip


def objectives() -> Iterator[tuple[str, Any, Any]]:
    from cgcore import problems

    for name, n in ("rosenbrock", 10), ("wood", 4), ("beale", 2), ("diffusion", 400), ("rosenbrock", 4100):
        problem = problems.get(name, n)
        yield f"{name}:{n}", problem.fg, problem.x0
    fg, x0 = (valley := problems.get("rosenbrock", 4)).fg, valley.x0
    yield "float32", lambda x: fg(x.astype(float)), x0.astype(np.float32)
    yield "complex", lambda z: (fg(z.view(float))[0], fg(z.view(float))[1].view(complex)), x0.view(complex)
    yield "huge", lambda x: tuple(1e150 * part for part in fg(x)), x0
    yield "tiny", lambda x: tuple(1e-12 * part for part in fg(x)), x0
    yield "noisy", lambda x: (fg(x)[0] + 1e-3 * np.sin(1e12 * x.sum()), fg(x)[1]), x0
    yield "walled", lambda x: (np.nan, x) if x[0] > 0.5 else fg(x), x0
    yield "wrong", lambda x: (fg(x)[0], -fg(x)[1]), x0
    yield "unbounded", lambda x: (x.sum(), np.ones_like(x)), x0


def solves() -> Iterator[tuple[str, Any]]:
    import checkpoint_samples as samples

    import cgcore
    from cgcore._methods import METHODS

    rules = {name: name for name in METHODS} | {"python": lambda p: max(0, p.gy / p.g0g0)}
    for (name, fg, x0), (rule, method), search in product(objectives(), rules.items(), SEARCHES):
        weights = np.linspace(0.002, 0.01, x0.size)
        joint, separate = (
            {"fun": fg, "jac": True},
            {"fun": lambda x, fg=fg: fg(x)[0], "jac": lambda x, fg=fg: fg(x)[1]},
        )
        forms = {"joint": joint, "separate": separate}
        if rule in ("auto", "dk", "hs1", "python") and x0.size <= 10:
            forms |= {
                "weights": joint | {"precond": weights},
                "precond": separate | {"precond": weights.__mul__},
                "limited": joint | {"max_step": 0.1, "restart": 7, "norm": 3},
                "differences": separate | {"jac": None},
            }
        for form, options in forms.items():
            budget = 3000 if form == "differences" else 300 if x0.size < 1000 else 60
            result = cgcore.minimize(x0=x0, method=method, line_search=search, maxfev=budget, **options)
            yield f"{name} {rule} {search} {form}", result

    with tempfile.TemporaryDirectory() as folder:
        for name, sample in samples.SAMPLES.items():
            (path := Path(folder) / name).write_bytes(samples.content_of(samples.stored(name)[0]))
            yield (
                f"checkpoint {name}",
                cgcore.Solver.load(path, **sample.code).run(sample.fun, jac=sample.jac),
            )


def fingerprint(result: Any) -> str:
    digest = hashlib.sha256(result.x.tobytes() + result.jac.tobytes()).hexdigest()[:16]
    counts = [int(result[name]) for name in ("status", "nit", "nfev", "njev", "nrestart")]
    return f"{digest} {result.fun!r} {counts} {result.message}"


def start_with(build: str) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": f"{build}{os.pathsep}{SUPPORT}", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, __file__, "--here", build], env=environment, stdout=subprocess.PIPE, text=True
    )


def main(first: str, second: str) -> int:
    if first == "--here":
        import cgcore

        if not Path(cgcore.__file__).resolve().is_relative_to(Path(second).resolve()):
            sys.exit(f"there is no build of cgcore in {second}")
        warnings.simplefilter("ignore")
        json.dump({label: fingerprint(result) for label, result in solves()}, sys.stdout)
        return 0
    before, after = (json.loads(run.communicate()[0]) for run in [start_with(first), start_with(second)])
    different = [label for label in before if before[label] != after.get(label)]
    for label in different[:20]:
        print(f"{label}\n  {before[label]}\n  {after.get(label)}")
    print(f"{len(before) - len(different)} of {len(before)} solves are the same")
    return bool(different)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sys.exit(main(*sys.argv[1:]))
