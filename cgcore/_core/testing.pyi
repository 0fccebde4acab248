from collections.abc import Callable

PRECISIONS: dict[str, int]

def cpu_quota(root: bytes) -> int: ...
def instruction_sets() -> dict[str, int]: ...

class Kernels:
    def __init__(self, n: int, precision: str, instruction_set: int, threads: int = 1) -> None: ...
    place: Callable[..., None]
    scale: Callable[..., None]
    turn: Callable[..., None]
    measure: Callable[..., dict[str, float]]
    measure_metric: Callable[..., tuple[float, float, float]]
    norm: Callable[..., float]
    learn: Callable[..., list[float]]
    project: Callable[..., list[float]]
    combine: Callable[..., None]
    recurse: Callable[..., float]
