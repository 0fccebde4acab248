"""`cgcore.jax.minimize`."""

from typing import NamedTuple

import numpy as np
import pytest

import cgcore
from cgcore import Bounds

jax = pytest.importorskip("jax", reason="needs the extra `jax`")
jnp, minimize = jax.numpy, cgcore.jax.minimize


class Layer(NamedTuple):
    weights: object
    bias: object


TARGET = {"layer": Layer(np.arange(6.0).reshape(2, 3), np.array([-1.0, 1.0])), "gain": 2.0, "absent": None}
ZEROS = jax.tree.map(np.zeros_like, TARGET)


@pytest.fixture(autouse=True, params=[False, True], ids=["float32", "float64"])
def precision(request):
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", request.param)
    yield jnp.zeros(1).dtype
    jax.config.update("jax_enable_x64", before)


def distance(x, target=TARGET):
    return sum(jnp.sum(abs(a - b) ** 2) for a, b in zip(*map(jax.tree.leaves, (x, target)), strict=True))


def assert_near(tree, expected):
    assert jax.tree.structure(tree) == jax.tree.structure(expected)
    assert [np.shape(leaf) for leaf in jax.tree.leaves(tree)] == list(
        map(np.shape, jax.tree.leaves(expected))
    )
    assert distance(tree, expected) < 1e-8


def test_a_tree_comes_back_as_one_and_is_compiled_once(precision):
    traces = []
    result = minimize(lambda x: traces.append(1) or distance(x), ZEROS)
    assert (result.success, len(traces), result.active_mask) == (True, 1, None)
    assert_near(result.x, TARGET)
    assert_near(result.jac, ZEROS)
    assert {leaf.dtype for leaf in jax.tree.leaves((result.x, result.jac))} == {precision}


@pytest.mark.parametrize(
    "x0", [0, 0.0, np.zeros((2, 2), int), np.zeros(2, "u1"), [0.0, np.zeros(3, np.float32), np.zeros(0)]]
)
def test_any_leaves(x0):
    target = jax.tree.map(lambda leaf: leaf + 1.5, x0)
    assert_near(minimize(distance, x0, (target,), gtol=1e-5).x, target)


@pytest.mark.parametrize(
    "target", [np.array([1 + 2j, -3j]), {"z": np.array([[2 - 1j]]), "r": np.array([4.0])}]
)
def test_complex_gradients_are_conjugated(target):
    x0 = jax.tree.map(np.ones_like, target)
    assert_near(minimize(distance, x0, (target,)).x, target)
    slope = jax.tree.map(lambda a, b: 2 * (a - b), x0, target)
    assert_near(minimize(distance, x0, (target,), maxiter=0).jac, slope)


def test_only_the_arrays_among_args_are_traced():
    def fun(x, data, count, mode, chosen):
        assert isinstance(data["y"], jax.core.Tracer)
        return jnp.sum((x[:count] - data["y"][chosen]) ** 2) + (x[count] ** 2 if mode == "pull" else 0)

    args = {"y": np.array([1.0, 2, 3])}, 2, "pull", np.array([True, False, True])
    assert_near(minimize(fun, np.ones(3), args).x, np.array([1.0, 3, 0]))


def test_bounds_may_be_trees_or_their_upper_parts():
    upper = {"layer": Layer(np.array([1.0, 1, 9]), None), "gain": 1.5, "absent": None}
    result = minimize(distance, ZEROS, bounds=Bounds({"layer": 0.5, "gain": None, "absent": None}, upper))
    assert_near(
        result.x,
        TARGET | {"layer": Layer(np.array([[0.5, 1, 2], [1, 1, 5]]), np.array([0.5, 1])), "gain": 1.5},
    )
    assert (result.active_mask["gain"], result.active_mask["layer"].bias.tolist()) == (1, [-1, 0])


@pytest.mark.parametrize("bounds", [Bounds(0, 1), [(0, 1)] * 9, Bounds(np.zeros(9), np.ones(9))])
def test_bounds_may_be_flat(bounds):
    assert_near(minimize(distance, ZEROS, bounds=bounds).x, jax.tree.map(lambda v: np.clip(v, 0, 1), TARGET))


def test_bounds_on_the_real_leaves_of_a_complex_tree():
    x0, target = {"z": 0j, "r": 0.0}, {"z": 3j, "r": 3.0}
    assert_near(
        minimize(distance, x0, (target,), bounds=Bounds(None, {"z": None, "r": 1})).x, target | {"r": 1.0}
    )


@pytest.mark.parametrize("precond", [{"a": 0.5, "b": 5e-5}, lambda g: {"a": g["a"] / 2, "b": g["b"] / 2e4}])
def test_a_preconditioner_works_on_trees(precond):
    result = minimize(
        lambda x: (x["a"] - 1) ** 2 + 1e4 * (x["b"] - 1) ** 2,
        {"a": 2.0, "b": 2.0},
        precond=precond,
        gtol=1e-2,
    )
    assert (result.success, result.nit) == (True, 1)


def test_scipys_bounds_cover_every_leaf():
    bounds = pytest.importorskip("scipy.optimize").Bounds(-9, 1)
    assert_near(minimize(distance, ZEROS, bounds=bounds).x, jax.tree.map(lambda a: np.minimum(a, 1), TARGET))


def test_callbacks_get_trees_that_are_theirs_to_keep():
    points, records = [], []
    quartic = lambda x: distance(x) ** 2  # noqa: E731
    result = minimize(quartic, ZEROS, callback=points.append, maxiter=3)
    minimize(
        quartic, ZEROS, callback=lambda intermediate_result: records.append(intermediate_result), maxiter=3
    )
    assert [float(quartic(x)) for x in points] == pytest.approx([record.fun for record in records], rel=1e-4)
    assert_near(records[-1].x, result.x)
    assert_near(records[-1].jac, result.jac)


@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
def test_a_coarse_leaf_stays_inside(dtype):
    result = minimize(lambda x: x[0] + x[1], [jnp.ones((), dtype), 1.0], bounds=Bounds(0.7001))
    assert min(map(float, result.x)) >= 0.7001


def test_a_band_is_still_found():
    def chain(x):
        return 1e4 * jnp.sum(jnp.diff(x) ** 2) + jnp.sum((x - jnp.sin(jnp.arange(2000) / 99)) ** 2)

    result = minimize(chain, np.zeros(2000), gtol=0.02)
    assert result.success
    assert result.nfev < 100


@pytest.mark.parametrize(
    ("fun", "x0", "options", "error", "text"),
    [
        (distance, ZEROS, {"jac": True}, TypeError, "takes no jac"),
        (distance, ZEROS, {"maxitr": 1}, TypeError, "Did you mean 'maxiter'"),
        (distance, {}, {}, ValueError, "x0 is empty"),
        (distance, {"a": "b"}, {}, TypeError, "x0 must be a tree of numbers"),
        (distance, {"key": jax.random.PRNGKey(0)}, {}, TypeError, "a leaf of type uint32"),
        (distance, {"key": jax.random.key(0)}, {}, TypeError, "a leaf of type key"),
        (distance, {"is_on": True}, {}, TypeError, "a leaf of type bool"),
        (jnp.sum, np.array([np.nan]), {}, ValueError, "x0 must be finite"),
        (None, 0.0, {}, TypeError, "fun must be callable"),
        (lambda x: (x, x), 0.0, {}, TypeError, "fun must return one real number"),
        (lambda x: x, np.zeros(2), {}, TypeError, "fun must return one real number"),
        (lambda x: x * x, 1j, {}, TypeError, "fun must return one real number"),
        (
            distance,
            ZEROS,
            {"bounds": Bounds({"gain": 0})},
            ValueError,
            "bounds.lb must be a number, or a tree",
        ),
        (distance, ZEROS, {"precond": lambda g: g["gain"]}, ValueError, "what precond returned has leaves"),
        (abs, 1j, {"bounds": Bounds(0, 1)}, TypeError, "bounds need real leaves"),
    ],
)
def test_misuse_is_named(fun, x0, options, error, text):
    with pytest.raises(error, match=text):
        minimize(fun, x0, **options)


def test_a_manifold_for_some_leaves():
    target = {"frame": 2 * jnp.eye(3, 2), "phase": 3j * jnp.ones(2), "free": 5.0}
    x0 = {"frame": jnp.eye(3, 2) + 0.3, "phase": jnp.array([1 + 1j, 1j]), "free": 0.0}
    manifold = {"frame": cgcore.manifolds.Stiefel(), "phase": cgcore.manifolds.Sphere(), "free": None}
    result = minimize(distance, x0, (target,), manifold=manifold, gtol=1e-4)
    assert_near(result.x, {"frame": jnp.eye(3, 2), "phase": 1j * jnp.ones(2) / 2**0.5, "free": 5.0})
    spins = minimize(
        lambda m: -m[:, 0].sum(), jnp.ones((4, 3)), manifold=cgcore.manifolds.Sphere(), gtol=1e-4
    )
    assert_near(spins.x, jnp.eye(3)[jnp.zeros(4, int)])


@pytest.mark.parametrize(
    ("given", "centre_of"),
    [
        (np.array([2020, 2021]), lambda years: (years**3).mean() / 1e9),
        (np.array([2**40, 2**41]), lambda ticks: ticks[0] / 2**40),
        (1 - 2e-9, lambda share: (1 - share) * 1e9),
        (1.05e-34, lambda hbar: hbar * hbar * 1e68),
        (3.0, lambda size: 1 if size > 2 else 5),
        (3.0, lambda size: 1 if isinstance(size, float) else 5),
        (0.3, lambda cut: (np.linspace(0, 1, 11) <= cut).sum()),
        (np.array([3, 4], ">i4"), lambda swapped: int(swapped[0])),
        (np.array([True, False]), lambda mask: np.arange(1, 3)[mask].sum()),
        (np.array([2, 3]), lambda shape: jnp.ones(shape).sum()),
    ],
)
def test_what_fun_works_out_from_args_before_jax_sees_it_stays_exact(given, centre_of):
    result = minimize(lambda x, given: (x - centre_of(given)) ** 2, 0.0, (given,))
    assert result.x == pytest.approx(float(centre_of(given)), rel=1e-5)


def test_aux_must_be_numbers():
    with pytest.raises(TypeError, match=r"aux .* holds 'done'"):
        minimize(lambda x: (x * x, {"state": "done"}), 1.0, has_aux=True)


def test_several_leaves_are_fields_with_no_hint():
    def energy(tree):
        slopes = [
            jnp.diff(jnp.pad(u, 1), axis=k) for u in (tree["speed"], tree["mass"] / 100) for k in (0, 1)
        ]
        return sum((slope**2).sum() for slope in slopes) - tree["speed"].mean() - tree["mass"].mean() / 100

    start = {"speed": jnp.zeros((40, 30)), "mass": jnp.zeros((24, 24)), "none": jnp.zeros((0, 3))}
    found, plain = (cgcore.jax.minimize(energy, start, maxfev=30, precond=p) for p in (None, "pairs"))
    assert found.metric == "spectral"
    assert found.fun < 1.2 * plain.fun < 0
