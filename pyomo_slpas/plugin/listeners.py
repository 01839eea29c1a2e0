"""Lets other packages learn of each solve, so that the solver need not know their models."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_slpas.plugin.verdict import Verdict

Listener = Callable[[Any, "Verdict"], None]
_listeners: list[Listener] = []


def listen(listener: Listener) -> Listener:
    _listeners.append(listener)
    return listener


def announce(model: Any, verdict: "Verdict") -> None:
    for listener in _listeners:
        listener(model, verdict)
