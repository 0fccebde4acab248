"""Forges each field and array of a checkpoint, with valid checksums, and goes on from whatever loads.

    python tests/support/checkpoint_forger.py SOLVE PATH [SEED]

SOLVE is one of those below, or a version such as `v4`: each of its stored samples then gets a few forgeries
of several fields at once, which reach states that no single change does.

It has a process of its own because it looks for crashes and hangs. It prints each forgery before trying it,
and at the end how many were refused and how many ran to an end.
"""

import io
import json
import random
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from checkpoint_bytes import NOT_OF_THE_STATE, content_of_parts, parts_of
from checkpoint_kinds import FORMER_SAMPLES, SAMPLES
from checkpoint_samples import content_of, stored
from embedding_support import START, gradient, python_precond, python_rule, quiet_rosenbrock, value

from cgcore import Method, Solver

MISSING = object()
WHOLE = [-(2**31), -2, -1, 0, 1, 2, 3, 4, 5, 7, 9, 11, 64, 99, 65535, 2**31 - 1, 2**62 - 1, 2**63 - 1, 10**30]
REAL = [float("nan"), float("inf"), -float("inf"), 0.0, -1.0, 5e-324, 1e-300, 1e300, -1e300, 0.5]
ALIEN = [MISSING, None, "", "python", "vector", [], [1], {}, {"name": "sd"}, True, 1.5, -7]
CHOICES = {
    "stage": [
        "check_budget", "ask_value", "ask_gradient", "ask_norm", "judge", "decide", "end_iteration", "check",
        "prepare", "ask_preconditioner", "plan", "next_line", "ask_lesson", "open_line", "ask_metric",
    ],
    "purpose": ["start", "search", "probe", "plateau", "rescaled", "metric", "model", "newton", "nudge"],
    "phase": [
        "idle", "detecting", "measuring", "testing", "factoring", "refactoring", "sizing", "cheap", "levels",
        "noise", "fitting", "forward", "central",
    ],
    "cause": ["no_cause", "noise", "tolerance_met", "settled"],
    "spare": ["nothing", "trial_gradient", "previous_gradient"],
    "status": ["running", "converged", "no_progress", "maxfev"],
    "place": ["at_x", "on_the_line", "in_x_best"],
    "promised": ["accept", "accept_and_restart"],
}  # fmt: skip
FORGERIES_A_SAMPLE = 8

# The options, the code that `load` needs, the objective and its gradient.
SOLVES = {
    "auto": ({"method": Method("auto", memory=3), "trace": True}, {}, quiet_rosenbrock, True),
    "plain": ({"method": "hs1", "precond": np.full(START.size, 0.01), "max_step": 1}, {}, value, gradient),
    "python": ({"line_search": "cubic"}, {"method": python_rule, "precond": python_precond}, value, gradient),
    "differences": ({"method": "dk"}, {}, value, None),
    "version-1": (None, {}, quiet_rosenbrock, True),
}


class EnoughCalls(Exception):
    """A forged budget may allow any number of calls. That is no hang: the objective can end it."""


def checkpoints_along(solve, path):
    """The parts of a checkpoint from inside each call of a user's function, and of the last one."""
    options, code, fun, jac = solve
    found = []
    if options is None:  # no release since can write these
        return [parts_of(content_of(f"v1-{name}")) for name in ("out-of-budget", "probe", "trace")]

    def keep():
        solver.save(path)
        found.append(parts_of(path.read_bytes()))

    def saving(function):
        return lambda given: (keep(), function(given))[1]

    watched = {name: saving(function) for name, function in code.items()}
    solver = Solver(START, maxiter=4, callback=saving(len), **options, **watched)
    solver.run(saving(fun), jac=saving(jac) if callable(jac) else jac)
    keep()
    return found


def fields_of(node, route=()):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield (*route, key), node[key]
        yield from fields_of(node[key], (*route, key))


def last_name(route):
    return str(route[-1]).rpartition(".")[2]


def is_of_the_state(route):
    if route[0] == "records":
        return "." in route[-1] and not route[-1].startswith(NOT_OF_THE_STATE)
    return route[0] != "options" and len(route) > 2


def with_field(parts, route, forged):
    node = header = json.loads(parts["header.json"])
    try:
        for key in route[:-1]:
            node = node[key]
        if forged is MISSING:
            del node[route[-1]]
        else:
            node[route[-1]] = forged
    except (LookupError, TypeError):  # this moment has no such field
        pass
    return parts | {"header.json": json.dumps(header)}


def with_array(parts, name, kind, rng):
    if kind == "missing" or name not in parts:
        return {other: part for other, part in parts.items() if other != name}
    array, file = np.load(io.BytesIO(parts[name])), io.BytesIO()
    if kind == "shorter":
        array = array.reshape(-1)[1:]
    else:
        size = array.nbytes
        array.reshape(-1).view(np.uint8)[:] = list(rng.randbytes(size)) if kind == "random" else kind
    np.save(file, array)
    return parts | {name: file.getvalue()}


def forgeries(moments, rng):
    for route, true in fields_of(json.loads(moments[-1]["header.json"])):
        alike = {int: rng.sample(WHOLE, 4), float: rng.sample(REAL, 2), bool: [not true]}.get(type(true), [])
        if last_name(route) in CHOICES and isinstance(true, str):
            alike = CHOICES[last_name(route)]
        for forged in [*alike, rng.choice(ALIEN)]:
            yield (route, forged), with_field(rng.choice(moments), route, forged)
    for name in sorted(moments[-1].keys() - {"header.json"}):
        for kind in "missing", "shorter", "random", 0, 255:
            yield (name, kind), with_array(rng.choice(moments), name, kind, rng)


def joint_forgery(parts, rng):
    """Of any few fields, or of the stage with what has to go with it."""
    fields = [
        (route, true)
        for route, true in fields_of(json.loads(parts["header.json"]))
        if is_of_the_state(route) and type(true) in (int, float, bool, str)
    ]
    changes = {}
    for route, true in rng.sample(fields, 5):
        alike = {int: WHOLE[3:15], float: REAL, bool: [not true], str: CHOICES.get(last_name(route), [true])}
        changes[route] = rng.choice(alike[type(true)])
    if rng.random() < 0.5:
        stage = rng.choice(CHOICES["stage"])
        moment = {"stage": stage, "is_planned": stage in ("next_line", "ask_lesson", "open_line")}
        moment |= {name: rng.choice(CHOICES[name]) for name in ("purpose", "spare") if rng.random() < 0.3}
        has_records = "records" in json.loads(parts["header.json"])
        changes = {
            ("records", f"driver.{name}") if has_records else ("state", "driver", name): forged
            for name, forged in moment.items()
        }
    for route, forged in changes.items():
        parts = with_field(parts, route, forged)
    return changes, parts


def cases(name, path, rng):
    if name in SOLVES:
        for label, parts in forgeries(checkpoints_along(SOLVES[name], path), rng):
            yield label, parts, SOLVES[name][1:]
        return
    for kind, sample in (SAMPLES | FORMER_SAMPLES).items():
        if (file := f"{name}-{kind}") in stored(kind):
            true = parts_of(content_of(file))
            for label, parts in (joint_forgery(true, rng) for _ in range(FORGERIES_A_SAMPLE)):
                yield (file, label), parts, (sample.code, sample.fun, sample.jac)


def try_out(parts, code, fun, jac, path):
    path.unlink(missing_ok=True)  # overwriting makes some file systems wait for the disk
    path.write_bytes(content_of_parts(parts))
    try:
        solver = Solver.load(path, **code)
    except ValueError as error:
        if str(path) in str(error) or "pass it again" in str(error) or "cannot change" in str(error):
            return "refused"
        raise

    calls = Counter()

    def limited(function):
        def call(x):
            calls[function] += 1
            if calls[function] > 100:
                raise EnoughCalls
            try:
                return function(x)
            except AssertionError:  # a sample's objective refuses a forged point outside its box
                raise EnoughCalls from None

        return call

    try:
        assert solver.run(limited(fun), jac=limited(jac) if callable(jac) else jac).message
    except EnoughCalls:
        assert solver.result.message
    return "finished"


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    path, rng = Path(sys.argv[2]), random.Random(" ".join(sys.argv[1::2]))
    outcomes = Counter()
    for label, parts, code in cases(sys.argv[1], path, rng):
        print(label, flush=True)
        outcomes[try_out(parts, *code, path)] += 1
    print(outcomes["refused"], outcomes["finished"])
