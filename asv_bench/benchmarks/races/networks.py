"""Physics-informed networks: the adapters beside PyTorch's and optax's L-BFGS, by the loss they reach."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from statistics import geometric_mean
from typing import Any

import numpy as np

import cgcore

CALLS, SEEDS, HISTORY = 2000, 3, 100
IS_INSTALLED = all(map(find_spec, ("torch", "optax")))
PRECISIONS = ("float32", "float64")
# The widths of the layers.
CASES = {"poisson": (2, 20, 20, 1), "burgers": (2, 20, 20, 20, 1), "helmholtz": (2, 48, 48, 48, 1)}


class _SpentError(Exception):
    pass


class Network:
    """A tanh network on the square [-1, 1]², written once for both frameworks: `xp` is torch or jax.numpy."""

    def __init__(self, case: str, seed: int, precision: str) -> None:
        random = np.random.RandomState(seed)
        self.case = case
        self.weights = [
            part.astype(precision)
            for m, n in pairwise(CASES[case])
            for part in (random.normal(0, math.sqrt(2 / (m + n)), (m, n)), np.zeros(n))
        ]
        along, side = np.linspace(-1, 1, 30), np.ones(30)
        edges = [(-side, along), (side, along), (along, -side), (along, side)]
        edge = np.hstack(edges[:3] if case == "burgers" else edges).T  # its second coordinate is time
        self.points = [random.uniform(-1, 1, (400, 2)).astype(precision), edge.astype(precision)]

    def loss(self, xp: Any, weights: list[Any], inside: Any, edge: Any) -> Any:
        u, (u_x, u_y), (u_xx, u_yy) = _with_derivatives(xp, weights, inside)
        x, y, on_edge = inside[:, 0], inside[:, 1], _with_derivatives(xp, weights, edge)[0]
        if self.case == "poisson":
            residual = u_xx + u_yy + 2 * math.pi**2 * xp.sin(math.pi * x) * xp.sin(math.pi * y)
        elif self.case == "helmholtz":
            residual = u_xx + u_yy + u + (5 * math.pi**2 - 1) * xp.sin(math.pi * x) * xp.sin(2 * math.pi * y)
        else:
            residual, on_edge = 2 * u_y + u * u_x - 0.05 * u_xx, on_edge + xp.sin(math.pi * edge[:, 0])
        return (residual**2).mean() + (on_edge**2).mean()


def _with_derivatives(xp: Any, weights: list[Any], points: Any) -> tuple[Any, Any, Any]:
    """The output, and its first and second derivatives along each coordinate."""
    value, slopes, bends = points @ weights[0] + weights[1], weights[0][:, None], 0
    for matrix, bias in zip(weights[2::2], weights[3::2], strict=True):
        active = xp.tanh(value)
        steepness = 1 - active**2
        bends = (steepness * (bends - 2 * active * slopes**2)) @ matrix
        value, slopes = active @ matrix + bias, (steepness * slopes) @ matrix
    return value[:, 0], slopes[..., 0], bends[..., 0]


def _train_in_torch(network: Network, calls: int, build: Callable[[list[Any]], Any]) -> float:
    import torch

    torch.set_num_threads(1)
    weights = [torch.tensor(part, requires_grad=True) for part in network.weights]
    points, optimizer, losses = [torch.tensor(part) for part in network.points], build(weights), []

    def closure() -> Any:
        if len(losses) == calls:
            raise _SpentError
        optimizer.zero_grad()
        loss = network.loss(torch, weights, *points)
        loss.backward()
        losses.append(loss.item())
        return loss

    with suppress(_SpentError):
        while True:
            optimizer.step(closure)
    return float(np.nanmin(losses))


def cgcore_torch(network: Network, calls: int) -> float:
    return _train_in_torch(network, calls, lambda weights: cgcore.torch.CG(weights, gtol=0))


def torch_lbfgs(network: Network, calls: int) -> float:
    import torch

    options = {"line_search_fn": "strong_wolfe", "tolerance_grad": 0, "tolerance_change": 0}
    return _train_in_torch(
        network, calls, lambda weights: torch.optim.LBFGS(weights, history_size=HISTORY, **options)
    )


def _in_jax(network: Network) -> Callable[[Any], Any]:
    import jax

    jax.config.update("jax_enable_x64", True)
    return lambda weights: network.loss(jax.numpy, weights, *network.points)


def cgcore_jax(network: Network, calls: int, precond: str | None = None) -> float:
    return cgcore.jax.minimize(_in_jax(network), network.weights, gtol=0, maxfev=calls, precond=precond).fun


def optax_lbfgs(network: Network, calls: int) -> float:
    """Its search passes the last value and gradient on, so its trials are all of its calls but the first."""
    import jax
    import optax

    loss, optimizer = _in_jax(network), optax.lbfgs(memory_size=HISTORY)

    @jax.jit
    def step(weights: Any, state: Any) -> tuple[Any, Any]:
        value, gradient = optax.value_and_grad_from_state(loss)(weights, state=state)
        change, state = optimizer.update(gradient, state, weights, value=value, grad=gradient, value_fn=loss)
        return optax.apply_updates(weights, change), state

    weights, state, spent, lowest = network.weights, optimizer.init(network.weights), 1, math.inf
    while spent < calls:
        weights, state = step(weights, state)
        spent += max(int(optax.tree.get(state, "num_linesearch_steps")), 1)
        lowest = min(lowest, float(optax.tree.get(state, "value")))
    return lowest


ENTRANTS = {
    "cgcore.torch": cgcore_torch,
    "torch LBFGS": torch_lbfgs,
    "cgcore.jax": cgcore_jax,
    "optax L-BFGS": optax_lbfgs,
    "cgcore.jax, dense": partial(cgcore_jax, precond="dense"),
}


def race(case: str, precision: str, calls: int = CALLS, seeds: int = SEEDS) -> dict[str, float]:
    """Each entrant's lowest loss, in geometric mean over the seeds."""
    return {
        name: geometric_mean(train(Network(case, seed, precision), calls) for seed in range(seeds))
        for name, train in ENTRANTS.items()
    }
