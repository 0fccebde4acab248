"""Races with the objective on a GPU, in float32. With none, the emulator shows only that they work."""

import contextlib
from importlib.util import find_spec
from time import perf_counter
from typing import NamedTuple

import numpy as np

import cgcore

IS_INSTALLED = all(map(find_spec, ("torch", "optax")))
ENTRANTS = ("cgcore", "cgcore, ten pairs", "cgcore on the host", "PyTorch's LBFGS", "optax")
PAIRS = 10
# That an iteration of `auto` reads or writes with ten pairs, in its four passes.
ROWS = 53


class Call(NamedTuple):
    f: float
    seconds: float  # since the start
    own_seconds: float  # of those, outside the objective


class _Spent(Exception):
    pass


def _normal(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


# A problem is (loss, x0, data). The loss takes torch or jax.numpy first.
def ring(n):
    """Masses that are tied to their anchors, and to others a few places on."""

    def loss(xp, x, anchors, strengths):
        return (strengths * xp.log(xp.cosh(x - anchors))).sum() + 30 * ((x - xp.roll(x, 41)) ** 2).sum()

    return loss, np.zeros(n, np.float32), (_normal(0, n), np.exp(_normal(1, n) - 4))


def inpainting(side):
    def loss(xp, u, picture, is_known):
        bends = (xp.roll(u, 1, 0) - u) ** 2 + (xp.roll(u, 1, 1) - u) ** 2
        return (is_known * (u - picture) ** 2 + 0.2 * xp.sqrt(bends + 0.01)).sum()

    wave = np.sin(np.linspace(0, 6 * np.pi, side, dtype=np.float32))
    return (
        loss,
        np.zeros((side, side), np.float32),
        (np.sign(np.outer(wave, wave)), np.float32(_normal(2, side, side) > 1.5)),
    )


def completion(side):
    """Of a matrix of rank 8, as a product of two."""

    def loss(xp, factors, matrix, is_known):
        return (is_known * (factors[:side] @ factors[side:].T - matrix) ** 2).sum() + (factors**2).sum()

    matrix = _normal(3, side, 8) * np.geomspace(1, 0.1, 8, dtype=np.float32) @ _normal(4, 8, side)
    return loss, _normal(5, 2 * side, 8) / 10, (matrix, np.float32(_normal(6, side, side) > 1))


def has_gpu():
    import torch

    return torch.cuda.is_available()


def card():
    import torch

    return torch.cuda.get_device_name() if has_gpu() else "no GPU"


def _clock():
    import torch

    if has_gpu():
        torch.cuda.synchronize()
    return perf_counter()


def seconds_for_a_row(n):
    """At the rate of a copy, which reads one and writes one."""
    import torch

    rows, times = torch.zeros(2, n, device="cuda" if has_gpu() else "cpu"), []
    for _ in range(10):
        start = _clock()
        rows[0].copy_(rows[1])
        times.append(_clock() - start)
    return min(times) / 2


def _optimizer(entrant, x):
    import torch

    from cgcore.torch import CG

    if entrant == "PyTorch's LBFGS":
        options = {"tolerance_grad": 0, "tolerance_change": 0, "line_search_fn": "strong_wolfe"}
        return torch.optim.LBFGS([x], max_iter=10**6, history_size=PAIRS, **options)
    device = None if entrant == "cgcore on the host" else "cuda" if has_gpu() else "emulated"
    pairs = {} if entrant == "cgcore" else {"method": cgcore.Method("auto", memory=PAIRS), "precond": "pairs"}
    return CG([x], 10**6, gtol=0, device=device, **pairs)


def run(entrant, problem, budget):
    """Its calls, and the most vectors of n that it held between them."""
    if entrant == "optax":
        return _run_optax(problem, budget), np.nan
    import torch

    loss, *arrays = problem[0], problem[1], *problem[2]
    x, *data = (torch.tensor(array, device="cuda" if has_gpu() else "cpu") for array in arrays)
    optimizer, calls, inside, held = _optimizer(entrant, x.requires_grad_()), [], 0.0, 0
    before, start = torch.cuda.memory_allocated(), _clock()

    def closure():
        nonlocal inside, held
        entered, x.grad = _clock(), None
        held = max(held, torch.cuda.memory_allocated() - before)
        (f := loss(torch, x, *data)).backward()
        value, left = f.item(), _clock()
        inside += left - entered
        calls.append(Call(value, left - start, left - start - inside))
        if len(calls) == budget:
            raise _Spent
        return f.detach()

    with contextlib.suppress(_Spent):
        optimizer.step(closure)
    return calls, held / x.nbytes


def _run_optax(problem, budget):
    """An iteration is one program, with its calls inside. So the objective is timed apart."""
    import jax
    import optax

    loss, x, data = problem[0], *jax.device_put(problem[1:])
    solver, both = (
        optax.lbfgs(memory_size=PAIRS),
        jax.jit(jax.value_and_grad(lambda x, data: loss(jax.numpy, x, *data))),
    )

    def iterate(x, state, data):
        def value(point):
            return loss(jax.numpy, point, *data)

        f, g = optax.value_and_grad_from_state(value)(x, state=state)
        step, state = solver.update(g, state, x, value=f, grad=g, value_fn=value)
        return optax.apply_updates(x, step), state

    def timed_call():
        start = perf_counter()
        jax.block_until_ready(both(x, data))
        return perf_counter() - start

    call, state = min(timed_call() for _ in range(6)), solver.init(x)
    state = jax.tree.map(
        lambda leaf: jax.numpy.array(leaf, leaf.dtype), state
    )  # strong types, and no shared buffer
    program = jax.jit(iterate, donate_argnums=1).lower(x, state, data).compile()
    calls, start = [], perf_counter()
    while len(calls) < budget:
        x, state = program(x, state, data)
        f, count = (
            optax.tree_utils.tree_get(state, name).item() for name in ("value", "num_linesearch_steps")
        )
        seconds = perf_counter() - start
        calls += [Call(f, seconds, seconds - (len(calls) + count) * call)] * count
    return calls


def own_time(calls):
    """For a call, once the pairs are full."""
    first = min(PAIRS + 4, len(calls) - 2)
    return (calls[-1].own_seconds - calls[first].own_seconds) / (len(calls) - 1 - first)


def times_to_solution(problem, budget):
    """Until f has fallen by all but 1e-5 of the most that any entrant gained."""
    runs = {}
    for entrant in ENTRANTS:
        run(entrant, problem, 3)  # it compiles, and takes its memory
        runs[entrant], _ = run(entrant, problem, budget)
    least = min(call.f for calls in runs.values() for call in calls)
    goal = least + 1e-5 * (runs["cgcore"][0].f - least)
    return [next((call.seconds for call in calls if call.f <= goal), np.inf) for calls in runs.values()]
