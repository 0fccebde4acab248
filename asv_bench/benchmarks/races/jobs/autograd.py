"""What the jobs in PyTorch share."""

from collections.abc import Callable
from typing import Any

from .job import Objective, Tally

Loss = Callable[[Any], Any]


def differentiated(loss: Loss, start: Any) -> Objective:
    """`loss` is given tensors of the shape and precision of the tensor `start`."""
    import torch

    torch.set_num_threads(1)

    def fg(x: Any) -> tuple[float, Any]:
        leaf = torch.tensor(x.reshape(start.shape), dtype=start.dtype, requires_grad=True)
        value = loss(leaf)
        value.backward()
        return value.item(), leaf.grad.numpy().ravel()

    return fg


def torch_lbfgs(loss: Loss, start: Any, tally: Tally) -> None:
    import torch

    leaf = start.clone(memory_format=torch.contiguous_format).requires_grad_()
    optimizer = torch.optim.LBFGS(
        [leaf], max_iter=10_000, line_search_fn="strong_wolfe", tolerance_grad=0, tolerance_change=0
    )

    def closure() -> Any:
        optimizer.zero_grad()
        value = loss(leaf)
        value.backward()
        tally.count(value.item())
        return value

    optimizer.step(closure)
