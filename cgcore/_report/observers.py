"""What happens between iterations at the user's wish: the callback and the progress bar."""

from collections.abc import Callable

from cgcore._core.engine import Machine
from cgcore._result import Result

Observer = Callable[[Machine], object]


def wants_result(callback: Callable[..., object]) -> bool:
    """SciPy's rule: a callback whose one parameter is `intermediate_result` gets a result, any other x."""
    from cgcore._support.signatures import signature

    try:
        return set(signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        return False


def callback_observer(callback: Callable[..., object]) -> Observer:
    takes_result = wants_result(callback)

    def observe(machine: Machine) -> None:
        counts = machine.counts
        if counts["nit"] == 0:
            return
        if takes_result:
            x, jac = machine.current_x(), machine.current_gradient()
            callback(intermediate_result=Result(fun=machine.current[0], x=x, jac=jac, **counts))
        else:
            callback(machine.current_x())

    return observe


def in_turn(*given: Observer | None) -> Observer | None:
    observers = [observer for observer in given if observer is not None]
    if len(observers) < 2:
        return observers[0] if observers else None
    return lambda machine: [observer(machine) for observer in observers]
