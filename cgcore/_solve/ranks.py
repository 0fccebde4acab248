"""Setting up a solve on several processes, so that a mistake on one of them ends it on all."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from numpy.typing import NDArray

from cgcore._core.engine import Collective, Machine
from cgcore._methods import METHODS, SEARCHES
from cgcore._metrics.fields import Shape, fields_of
from cgcore._solve.arguments import NUMBERS, Arguments, is_function, metric_of, start_from
from cgcore._support.names import resolve
from cgcore._support.optional import require


def _mpi_of(comm: Any) -> Any:
    mpi = require("mpi4py.MPI", "mpi", "comm=")
    if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise TypeError(f"comm must be an mpi4py intracommunicator, such as MPI.COMM_WORLD, not {comm!r}")
    return mpi


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Raise on every rank if the block raises on any. The block itself must hold no collective."""
    if comm is None:
        yield
        return
    _mpi_of(comm)
    try:
        yield
    except BaseException as error:
        comm.allgather(f"{type(error).__name__}: {error}")
        raise
    for rank, complaint in enumerate(comm.allgather(None)):
        if complaint:
            raise RuntimeError(f"the solve has stopped on every rank, because of rank {rank}: {complaint}")


def check_alike(comm: Any, facts: dict[str, Any], flag: bool = False) -> bool:
    """Returns whether any rank has raised the `flag`."""
    spelled = {name: repr(value) for name, value in facts.items()}
    everyone, flags = zip(*comm.allgather((spelled, flag)), strict=True)
    for rank, theirs in enumerate(everyone):
        for name, value in theirs.items():
            if value != everyone[0][name]:
                raise ValueError(
                    f"{name} must be the same on every rank, but is {everyone[0][name]} on rank 0 "
                    f"and {value} on rank {rank}"
                )
    return any(flags)


def _shared_options(arguments: Arguments) -> dict[str, Any]:
    """What decides the course of the solve, spelled so that equal choices compare equal."""

    def spelled(choice: Any, table: Any) -> Any:
        if choice is None or callable(choice):
            return None if choice is None else "a function"
        if isinstance(choice, str):
            return resolve(choice, table, "name")
        return (choice.name, dict(sorted(choice._given.items()))) if choice._given else choice.name

    precond, restart = arguments.precond, arguments.restart
    if precond is not None:
        precond = metric_of(arguments) or ("a function" if is_function(precond) else "a vector")
    if restart is not None:
        restart = restart.strip().lower() if isinstance(restart, str) else int(restart)
    numbers = {name: getattr(arguments, name) for name in NUMBERS if name != "threads"}
    return {
        "method": spelled(arguments.method, METHODS),
        "line_search": spelled(arguments.line_search, SEARCHES),
        "restart": restart,
        "the kind of precond": precond,
        "whether there is a grid": arguments.grid is not None,
        "expensive": bool(arguments.expensive),
    } | {name: value if isinstance(value, str | None) else float(value) for name, value in numbers.items()}


def check_options_alike(arguments: Arguments) -> None:
    if arguments.comm is not None:
        check_alike(arguments.comm, _shared_options(arguments))


class Layout(NamedTuple):
    rank: int
    ranks: int
    total_size: int  # of x, on all ranks
    any_rank_observes: bool = False
    first_index: int = 0  # of this rank's elements
    shapes: Sequence[list[Shape]] = ()  # of each rank's fields, or else of its x


def share_start(x0: object, arguments: Arguments) -> tuple[NDArray[Any], Layout]:
    """This rank's part of x, in the type that all have."""
    comm = arguments.comm
    with together(comm):
        x = start_from(x0, may_be_empty=True)
        grid = x.shape if arguments.grid is None else arguments.grid
        own = [field.shape for field in fields_of(grid, x, True)]
    observes = arguments.callback is not None or arguments.progress is not False
    sizes, dtypes, observers, shapes = zip(
        *comm.allgather((x.size, x.dtype.name, observes, own)), strict=True
    )
    if len({len(each) for each in shapes}) > 1:
        raise ValueError(f"grid must have as many fields on every rank, not {[len(each) for each in shapes]}")
    # An empty slice, such as [], has no type of its own to speak of.
    kinds = sorted({dtype for size, dtype in zip(sizes, dtypes, strict=True) if size})
    if not kinds:
        raise ValueError("x0 is empty on every rank")
    if len(kinds) > 1:
        raise ValueError(f"x0 must have one type on all ranks, not {' and '.join(kinds)}")
    layout = Layout(
        comm.Get_rank(), comm.Get_size(), sum(sizes), any(observers), sum(sizes[: comm.Get_rank()]), shapes
    )
    return x if x.size else x.real.astype(kinds[0]), layout


def join(machine: Machine, arguments: Arguments, layout: Layout, has_bounds: bool) -> bool:
    """Make the machines of all ranks one solve. Returns whether any of them has a finite bound."""
    comm = arguments.comm
    has_bounds = check_alike(comm, _shared_options(arguments), has_bounds)
    machine.join(
        Collective(comm, _mpi_of(comm)),
        layout.first_index << (machine.dtype.kind == "c"),
        layout.any_rank_observes,
    )
    return has_bounds


def check_same_moment(machine: Machine, comm: Any) -> None:
    """Checkpoints from different moments would send the ranks different ways."""
    if comm is not None:
        moment = machine.counts | {"stage": machine.stage, "f": machine.current[0]}
        check_alike(comm, {"the moment of the checkpoint": moment})
