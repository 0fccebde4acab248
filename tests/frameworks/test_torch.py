"""`cgcore.torch.CG`, and PyTorch's tensors in `minimize`."""

import copy
import io
import pickle

import numpy as np
import pytest
from fields import Membrane

import cgcore
from cgcore import Bounds, Status

torch = pytest.importorskip("torch", reason="needs the extra `torch`")
CG = cgcore.torch.CG


def leaf(*values, dtype=torch.float64):
    return torch.tensor(values, dtype=dtype, requires_grad=True)


class Closure:
    def __init__(self, optimizer, loss):
        self.optimizer, self.loss, self.calls = optimizer, loss, 0

    def __call__(self):
        self.calls += 1
        self.optimizer.zero_grad()
        loss = self.loss()
        loss.backward()
        return loss


def train(optimizer, loss, steps=10):
    closure = Closure(optimizer, loss)
    for _ in range(steps):
        optimizer.step(closure)
    return closure.calls


def valley(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def network(dtype=torch.float64):
    torch.manual_seed(0)
    layers = (
        torch.nn.Linear(1, 20),
        torch.nn.Tanh(),
        torch.nn.Linear(20, 20),
        torch.nn.Tanh(),
        torch.nn.Linear(20, 1),
    )
    model, points = torch.nn.Sequential(*layers).to(dtype), torch.linspace(-2, 2, 40, dtype=dtype)[:, None]
    return model, lambda: ((model(points) - torch.sin(2 * points)) ** 2).mean()


def close(tensor, *values):
    return tensor.detach().reshape(-1).tolist() == pytest.approx(values, abs=1e-4)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_network_learns(dtype):
    model, loss = network(dtype)
    optimizer, before = CG(model.parameters()), loss().item()
    assert optimizer.step(Closure(optimizer, loss)).item() == before
    assert optimizer.result.nit == 20
    train(optimizer, loss)
    assert loss().item() == optimizer.result.fun < 1e-4 * before


@pytest.mark.parametrize("max_iter", [1, 7])
@pytest.mark.parametrize("options", [{}, {"method": "dk"}, {"bounds": Bounds(-2, 0.9)}])
def test_steps_add_up_to_one_solve_at_one_more_call_each(max_iter, options):
    def fg(x):
        f = valley(x := torch.from_numpy(x).requires_grad_())
        return f, torch.autograd.grad(f, x)[0]

    x = leaf(-1.2, 0.5, -1.2, 0.5)
    expected = cgcore.minimize(fg, x, jac=True, maxiter=14, **options)
    calls = train(CG([x], max_iter=max_iter, **options), lambda: valley(x), 14 // max_iter)
    assert x.tolist() == expected.x.tolist()
    assert calls == expected.nfev + 14 // max_iter - 1


def test_a_step_after_the_solution_costs_one_call():
    x = leaf(-1.2, 1.0)
    train(optimizer := CG([x]), lambda: valley(x))
    solution = x.tolist()
    assert optimizer.result.success
    assert (train(optimizer, lambda: valley(x), 3), x.tolist()) == (3, solution)


def test_budgets_are_for_each_step():
    x, y = leaf(-1.2, 1.0), leaf(-1.2, 1.0)
    assert train(optimizer := CG([x], maxfev=4), lambda: valley(x), 3) == 4 + 5 + 5
    assert optimizer.result.status == Status.MAXFEV
    train(CG([y], maxiter=500), lambda: valley(y), 1)
    assert close(y, 1, 1)


def test_frozen_unused_and_empty_parameters_in_several_groups():
    used, frozen, unused, empty = leaf(1.0, 2.0), leaf(5.0).requires_grad_(False), leaf(7.0), leaf()
    single = leaf(0.0, dtype=torch.float32)
    optimizer = CG([{"params": [used, frozen, empty]}, {"params": [unused, single], "name": "rest"}])

    def loss():
        return ((used - frozen) ** 2).sum() + (single - 2).square().sum() + (frozen - 3).square().sum()

    train(optimizer, loss)
    assert (close(used, 5, 5), close(single, 2), frozen.item(), unused.item()) == (True, True, 5, 7)
    frozen.requires_grad_()
    train(optimizer, loss)
    assert close(used, 3, 3)
    optimizer.add_param_group({"params": (late := leaf(0.0))})
    train(optimizer, lambda: loss() + (late - 1).square().sum())
    assert close(late, 1)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_complex_parameters_beside_real_ones(dtype):
    z, r, target = leaf(0j, 1j, dtype=dtype), leaf(0.0), torch.tensor([1 + 2j, -3j], dtype=dtype)
    train(CG([r, z]), lambda: (z.conj() - target).abs().square().sum() + (r - z[0].imag).square().sum())
    assert close(z, 1 - 2j, 3j)
    assert close(r, -2)


def test_sparse_gradients_and_transposed_parameters():
    table, turned = torch.nn.Embedding(4, 1, sparse=True), torch.zeros(3, 2).T.requires_grad_()
    rows, target = torch.tensor([1, 3, 3]), torch.arange(6.0).reshape(2, 3)
    train(
        CG([table.weight, turned]),
        lambda: (table(rows) - 2).square().sum() + (turned - target).square().sum(),
    )
    assert close(table.weight[rows], 2, 2, 2)
    assert close(turned, *range(6))


def test_bounds_for_all_and_for_a_group():
    a, b, seen = leaf(9.0, 0.0), leaf(0.0, 0.0), []
    groups = [{"params": [a]}, {"params": [b], "bounds": Bounds(torch.tensor([-1.0, -9.0]), None)}]

    def loss():
        seen.append([*a.tolist(), *b.tolist()])
        return ((a - 5) ** 2 + (b + 5) ** 2).sum()

    train(CG(groups, bounds=Bounds(0, 2)), loss)
    assert close(torch.cat([a, b]), 2, 2, -1, -5)
    assert (np.max(seen, axis=0)[:2] <= 2).all()


@pytest.mark.parametrize("new", [Bounds(None, 1), Bounds(None, 3), None])
def test_bounds_may_change_between_steps(new):
    x = leaf(0.0)
    train(optimizer := CG([{"params": [x], "bounds": Bounds(None, 2)}]), lambda: (x - 5).square().sum())
    optimizer.param_groups[0]["bounds"] = new
    train(optimizer, lambda: (x - 5).square().sum())
    assert close(x, new.ub if new else 5)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_coarse_parameter_is_not_rounded_out_of_its_bounds(dtype, sign):
    x, fine = leaf(0.5, 0.5, dtype=dtype), leaf(0.5)
    train(
        CG([x, fine], bounds=Bounds([0.1, 0.35, 0.1], [0.6, 0.7, 0.6])), lambda: sign * (x.sum() + fine.sum())
    )
    ends = np.array([0.1, 0.35] if sign > 0 else [0.6, 0.7])
    assert all(0 <= gap < 0.01 for gap in sign * (x.tolist() - ends))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
@pytest.mark.parametrize("other", [torch.float32, torch.float64])
def test_a_coarse_parameter_is_fixed_at_its_nearest_number(dtype, other):
    x, fine = leaf(0.5, 0.5, dtype=dtype), leaf(0.5, dtype=other)
    train(CG([x, fine], bounds=[(0.1, 0.1), (0.7, 0.7), (0, 1)]), lambda: x.sum() + fine.sum())
    assert (x.tolist(), fine.item()) == (leaf(0.1, 0.7, dtype=dtype).tolist(), 0)


def test_a_column_is_refused_as_unit_rows_and_left_as_it_was():
    x = leaf([3.0], [4.0])
    with pytest.raises(ValueError, match=r"has length 1 in params\[0\]"):
        train(CG([x], manifold=cgcore.manifolds.Sphere()), x.sum)
    assert x.tolist() == [[3], [4]]


@pytest.mark.parametrize("is_of_group", [False, True])
def test_bounds_from_a_zip_last(is_of_group):
    x, bounds = leaf(0.0, 0.0), {"bounds": zip([0, 0], [1, 2], strict=True)}
    train(CG([{"params": [x]} | bounds]) if is_of_group else CG([x], **bounds), lambda: -x.sum())
    assert x.tolist() == [1, 2]


def test_saved_bounds_hold_beside_complex_parameters():
    x, z = leaf(0.0), leaf(0j, dtype=torch.complex128)
    loss = lambda: (x - 5).square().sum() + (z - 1j).abs().square().sum()  # noqa: E731
    train(optimizer := CG([{"params": [x], "bounds": Bounds(0, 2)}, {"params": [z]}], max_iter=1), loss, 1)
    (other := CG([{"params": [x]}, {"params": [z]}])).load_state_dict(optimizer.state_dict())
    train(other, loss)
    assert (close(x, 2), close(z, 1j)) == (True, True)


def test_a_random_closure_is_pointed_out():
    torch.manual_seed(0)
    x = leaf(*[1.0] * 20)
    with pytest.warns(RuntimeWarning, match="different losses at the same parameters") as warned:
        train(CG([x], max_iter=200), lambda: (torch.nn.functional.dropout(x) - 3).square().sum())
    assert warned[0].filename == __file__


def test_the_floor_of_rounding_is_not_taken_for_randomness(recwarn):
    x = leaf(-1.2, 1.0, dtype=torch.float32)
    train(optimizer := CG([x], gtol=0, max_iter=1000), lambda: valley(x) + x.exp().sum(), 2)
    assert (optimizer.result.status, len(recwarn)) == (Status.NO_PROGRESS, 0)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("failing_call", [1, 2, 9, 14])
def test_a_closure_that_raises_loses_nothing(failing_call, error):
    x, unbroken, values = leaf(-1.2, 1.0), leaf(-1.2, 1.0), [valley(leaf(-1.2, 1.0)).item()]
    optimizer = CG([x], max_iter=200)

    def loss():
        if len(values) == failing_call:
            raise error
        values.append(valley(x).item())
        return valley(x)

    with pytest.raises(error):
        train(optimizer, loss)
    assert valley(x).item() == min(values)
    train(optimizer, lambda: valley(x), 1)
    train(CG([unbroken], max_iter=200), lambda: valley(unbroken), 1)
    assert x.tolist() == unbroken.tolist()


@pytest.mark.parametrize("steps_before", [1, 10])
@pytest.mark.parametrize("change", ["objective", "gradient alone", "parameters"])
def test_a_change_between_steps_starts_afresh(change, steps_before):
    x = leaf(-1.2, 1.0)
    train(optimizer := CG([x]), lambda: valley(x), steps_before)
    if change == "parameters":
        x.data -= 0.5
    anchor, fresh = x.detach().clone(), leaf(*x.tolist())
    losses = {
        "objective": lambda v: valley(v - 3),
        "gradient alone": lambda v: valley(v) + (v - anchor).sum(),
    }
    loss = losses.get(change, valley)
    assert train(optimizer, lambda: loss(x), 1) == train(CG([fresh]), lambda: loss(fresh), 1)
    assert x.tolist() == fresh.tolist() != anchor.tolist()


def test_rounding_that_differs_between_calls_is_no_change():
    x, random = leaf(-1.2, 1.0), np.random.default_rng(0)
    train(optimizer := CG([x], max_iter=3), lambda: valley(x) * (1 + 4e-16 * random.normal()), 4)
    assert optimizer.result.nit == 12


def test_an_infinite_batch_under_autocast_and_a_scheduler():
    x = leaf(0.0, 0.0, dtype=torch.float32)
    torch.optim.lr_scheduler.StepLR(optimizer := CG([{"params": [x], "weight_decay": 0}], lr=1), 1)
    with torch.autocast("cpu", torch.bfloat16):
        for batch in np.inf, 2:
            train(optimizer, lambda b=batch: (torch.eye(2) @ x[:, None] - b).float().square().sum(), 1)
    assert x.tolist() == pytest.approx([2, 2], abs=0.05)


def through_a_file(state):
    torch.save(state, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("options", [{}, {"bounds": Bounds(-0.8, 0.8), "max_iter": 5}, {"precond": "dense"}])
def test_a_state_dict_resumes_bit_for_bit(dtype, options):
    (model, loss), (other_model, other_loss) = network(dtype), network(dtype)
    train(optimizer := CG(model.parameters(), **options), loss, 2)
    saved = through_a_file({"model": model.state_dict(), "optimizer": optimizer.state_dict()})
    other = CG(other_model.parameters())
    other.load_state_dict(saved["optimizer"])
    other_model.load_state_dict(saved["model"])
    assert train(optimizer, loss, 2) == train(other, other_loss, 2)
    assert other.result.nit == optimizer.result.nit
    assert loss().item() == other_loss().item()


@pytest.mark.parametrize("steps", [0, 1])
@pytest.mark.parametrize("repeats_bounds", [False, True])
def test_a_groups_bounds_survive_a_state_dict(steps, repeats_bounds):
    x = leaf(0.0, 0.0)
    group = {"params": [x], "bounds": Bounds(None, 0.5)}
    train(optimizer := CG([dict(group)], max_iter=2), lambda: valley(x), steps)
    other = CG([group] if repeats_bounds or not steps else [x])
    other.load_state_dict(through_a_file(optimizer.state_dict()))
    train(other, lambda: (x - 4).square().sum())
    assert x.tolist() == [0.5, 0.5]
    assert optimizer.param_groups[0]["bounds"] is group["bounds"]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_a_copy_goes_its_own_way(duplicate):
    x = leaf(-1.2, 1.0)
    train(optimizer := CG([x], max_iter=5, method="dk"), lambda: valley(x), 1)
    y, other = duplicate((x, optimizer))
    train(optimizer, lambda: valley(x), 1)
    train(other, lambda: valley(y), 1)
    assert (x.tolist(), other.result.nit) == (y.tolist(), 10)


def test_a_foreign_or_damaged_state_dict_changes_nothing():
    x = leaf(-1.2, 1.0)
    train(optimizer := CG([x]), lambda: valley(x), 1)
    with pytest.raises(ValueError, match="not that of a cgcore"):
        optimizer.load_state_dict(torch.optim.LBFGS([x]).state_dict())
    state = optimizer.state_dict()
    state["param_groups"][0]["lr"] = 1  # as a training framework may add
    state["state"][0]["checkpoint"] = (state["state"][0]["checkpoint"][0][:-99],)
    with pytest.raises(ValueError, match="in state_dict is truncated"):
        optimizer.load_state_dict(state)
    assert optimizer.result.nit == 20


@pytest.mark.parametrize(
    ("misuse", "error", "text"),
    [
        (lambda x: CG([x], lr=-1), ValueError, "lr must"),
        (lambda x: CG([x], gtoll=1), TypeError, "Did you mean 'gtol'"),
        (lambda x: CG([x], gtol=-1), ValueError, "gtol must"),
        (lambda x: CG([x], max_iter=1.5), ValueError, "max_iter must"),
        (lambda x: CG([x], jac=True), TypeError, "takes no jac"),
        (lambda x: CG([{"params": [x], "weight_decay": 1}]), ValueError, "no weight_decay"),
        (lambda x: CG([x]).step(), TypeError, "needs a closure"),
        (lambda x: CG([x]).step(lambda: valley(x)), RuntimeError, "must call backward"),
        (lambda x: CG([x]).step(lambda: valley(x).backward()), TypeError, "what closure returned"),
        (lambda x: CG([x.detach()]).step(print), ValueError, "no tensor that requires"),
        (lambda x: train(CG([x], bounds=Bounds([0, 0, 0])), x.sum), ValueError, "but params has shape"),
        (
            lambda x: train(CG([x, leaf(1j, dtype=torch.cfloat)], bounds=Bounds(0)), x.sum),
            TypeError,
            "real params",
        ),
    ],
)
def test_misuse_is_named(misuse, error, text):
    with pytest.raises(error, match=text):
        misuse(leaf(1.0, 2.0))


def test_a_loss_that_is_not_finite_leaves_the_parameters_alone():
    x = leaf(-1.0)
    train(optimizer := CG([x]), lambda: x.sqrt().sum(), 2)
    assert (optimizer.result.status, x.item()) == (Status.NOT_FINITE, -1)


def test_minimize_takes_tensors_with_lazy_signs():
    def negated(x):
        tensor = (1j * torch.as_tensor(-x, dtype=torch.float64)).conj().imag
        assert tensor.is_neg()
        return tensor

    fg = lambda x: (negated((x - 3) @ (x - 3)), negated(2 * (x - 3)))  # noqa: E731
    result = cgcore.minimize(fg, negated(np.ones(2)), jac=True, bounds=Bounds(0, negated(np.array([2.0, 9]))))
    assert result.x == pytest.approx([2, 3])


@pytest.mark.parametrize("has_a_free_part", [False, True])
def test_a_manifold_holds_across_steps_and_state_dicts(has_a_free_part):
    def make():
        frame = torch.linspace(1, 2, 18, dtype=torch.float64).reshape(6, 3).sin().add(torch.eye(6, 3))
        frame, shift = (
            frame.requires_grad_(),
            torch.zeros(2, dtype=torch.float64, requires_grad=has_a_free_part),
        )
        groups = [{"params": [frame], "manifold": cgcore.manifolds.Stiefel()}, {"params": [shift]}]
        optimizer = cgcore.torch.CG(groups, max_iter=3)

        def closure():
            assert torch.allclose(frame.T @ frame, torch.eye(3, dtype=frame.dtype), atol=1e-13)
            optimizer.zero_grad()
            (loss := (torch.arange(6)[:, None] * frame**2).sum() + (shift - 1).square().sum()).backward()
            return loss

        return frame, shift, optimizer, closure

    *tensors, optimizer, closure = make()
    optimizer.step(closure)
    *copies, restored, closure = make()
    restored.load_state_dict(optimizer.state_dict())
    for twin, tensor in zip(copies, tensors, strict=True):
        twin.data.copy_(tensor)
    restored.step(closure)
    assert restored.result.nit == 6
    for _ in range(15):
        restored.step(closure)
    assert restored.result.success
    assert restored.result.fun == pytest.approx(3 if has_a_free_part else 5)


def two_fields(dtype):
    """A closure's parts, for two membranes in very different units and an offset."""
    fields, units = (Membrane((32, 28)), Membrane((20, 24))), (1, 1e3)
    tensors = [torch.zeros(field.x0.shape, dtype=dtype, requires_grad=True) for field in fields]
    offset = torch.zeros((), dtype=torch.float64, requires_grad=True)

    def closure():
        loss, offset.grad = (offset.item() - 1) ** 2, 2 * (offset.detach() - 1)
        for p, field, unit in zip(tensors, fields, units, strict=True):
            f, g = field.fg(p.detach().numpy() / unit)
            loss, p.grad = loss + f, torch.from_numpy(g / unit)
        return loss

    return [*tensors, offset], closure


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_several_tensors_are_fields_with_no_hint(dtype):
    params, closure = two_fields(dtype)
    (optimizer := CG(params, max_iter=80)).step(closure)
    assert (optimizer.result.success, optimizer.result.metric) == (True, "spectral")
    assert optimizer.result.fun < 1e-8


@pytest.mark.parametrize("is_frozen_first", [False, True])
def test_the_fields_follow_the_groups_after_loading(is_frozen_first):
    params, closure = two_fields(torch.float64)
    first, second = (CG([{"params": params[:1]}, {"params": params[1:]}], max_iter=5) for _ in range(2))
    first.step(closure)
    first.param_groups[1]["lr"] = 1 - is_frozen_first
    second.load_state_dict(first.state_dict())
    second.param_groups[1]["lr"] = 0
    second.step(closure)
    assert (second.result.metric, second.result.x.size) == ("spectral", 32 * 28)


@pytest.mark.parametrize(
    ("n", "given", "is_long"), [(1000, None, True), (1000, False, False), (10**6, None, False)]
)
def test_calls_count_as_expensive_unless_the_tensors_are_large(n, given, is_long):
    p = torch.ones(n, requires_grad=True)
    optimizer = CG([p], max_iter=0, expensive=given)
    optimizer.step(lambda: (loss := p.square().sum(), loss.backward())[0])
    assert (optimizer._solve.machine.pairs > 50) == is_long
