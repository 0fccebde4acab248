"""`cgcore.torch.CG` under the habits of PyTorch's users and tools."""

import copy
import warnings
from collections import defaultdict

import pytest

import cgcore

torch = pytest.importorskip("torch", reason="needs the extra `torch`")
CG = cgcore.torch.CG


class Training:
    def __init__(self, clip=None, **options):
        torch.manual_seed(0)
        self.model = torch.nn.Sequential(
            torch.nn.Linear(1, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1)
        ).double()
        self.optimizer, self.clip = CG(self.model.parameters(), 5, **options), clip

    def loss(self):
        points = torch.linspace(-2, 2, 20, dtype=torch.float64)[:, None]
        return ((self.model(points) - 3 * torch.sin(points)) ** 2).sum()

    def closure(self):
        self.optimizer.zero_grad()
        (loss := self.loss()).backward()
        if self.clip:
            torch.nn.utils.clip_grad_norm_(self.model.parameters(), self.clip)
        return loss

    def after(self, steps):
        for _ in range(steps):
            self.optimizer.step(self.closure)
        return self.loss().item()


@pytest.mark.parametrize("clip", [1e-3, 0.1, 1, 10])
def test_a_clipped_gradient_trains_or_warns(clip):
    training = Training(clip)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        has_trained = training.loss().item() > 100 * training.after(40)
    assert has_trained or any("clip" in str(each.message) for each in caught)


def test_hooks_see_and_change_the_whole_state_dict():
    first, second, seen = Training(), Training(), []
    first.after(2)
    first.optimizer.register_state_dict_pre_hook(lambda _: seen.append("saving"))
    first.optimizer.register_state_dict_post_hook(lambda _, saved: {"wrapped": saved})
    second.optimizer.register_load_state_dict_pre_hook(lambda _, saved: saved["wrapped"])
    second.optimizer.register_load_state_dict_post_hook(lambda optimizer: seen.append(optimizer.result.nit))
    second.model.load_state_dict(first.model.state_dict())
    second.optimizer.load_state_dict(first.optimizer.state_dict())
    assert seen == ["saving", 10]
    assert second.after(2) == first.after(2)


@pytest.mark.filterwarnings("ignore:torch.distributed is")
def test_a_distributed_checkpoint_resumes_bit_for_bit(tmp_path):
    if not torch.distributed.is_available():
        pytest.skip("this build of PyTorch has no torch.distributed")
    from torch.distributed import checkpoint
    from torch.distributed.checkpoint.state_dict import get_optimizer_state_dict, set_optimizer_state_dict

    first, second = Training(), Training()
    first.after(2)
    checkpoint.save(get_optimizer_state_dict(first.model, first.optimizer), checkpoint_id=tmp_path)
    second.model.load_state_dict(first.model.state_dict())
    checkpoint.load(saved := get_optimizer_state_dict(second.model, second.optimizer), checkpoint_id=tmp_path)
    set_optimizer_state_dict(second.model, second.optimizer, saved)
    assert second.after(2) == first.after(2)
    assert second.optimizer.result.nit == 20


def test_other_optimizers_options_are_taken_only_where_they_mean_nothing():
    assert Training(lr=0.1, weight_decay=0).after(2) == Training().after(2)
    with pytest.raises(ValueError, match="add the penalty"):
        CG([{"params": Training().model.parameters(), "weight_decay": 0.1}])


def test_a_group_that_is_edited_is_checked_too():
    training = Training()
    training.optimizer.param_groups[0]["weight_decay"] = 0.1
    with pytest.raises(ValueError, match="add the penalty"):
        training.after(1)


def test_lr_may_be_a_tensor():
    assert Training(lr=torch.tensor(0.1)).after(2) == Training().after(2)
    assert Training(lr=torch.tensor(0.0)).after(2) == Training().after(0)


def test_its_state_is_saved_after_the_tensors_were_replaced():
    (training := Training()).after(1)
    for group in training.optimizer.param_groups:
        group["params"] = [p.detach().clone().requires_grad_() for p in group["params"]]
    assert training.optimizer.state_dict()["state"][0]["n_iter"] == training.optimizer.result.nit > 0


def cleared(optimizer):
    optimizer.state.clear()


def replaced(optimizer):
    optimizer.state = defaultdict(dict)


def emptied(optimizer):
    for entry in optimizer.state.values():
        entry.clear()


@pytest.mark.parametrize("reset", [cleared, replaced, emptied])
@pytest.mark.parametrize("before", [None, "load", "copy"])
@pytest.mark.parametrize("after", [None, "load", "copy"])
def test_clearing_the_state_makes_it_a_new_optimizer(reset, before, after):
    def passed_through(training, way):
        if way == "load":
            training.optimizer.load_state_dict(training.optimizer.state_dict())
        return copy.deepcopy(training) if way == "copy" else training

    (used := Training()).after(2)
    (new := Training()).model.load_state_dict(used.model.state_dict())
    used = passed_through(used, before)
    assert used.optimizer.result.nit == 10
    reset(used.optimizer)
    used = passed_through(used, after)
    assert used.after(2) == new.after(2)
    assert used.optimizer.result.nit == 10
    reset(used.optimizer)
    assert used.optimizer.result is None
