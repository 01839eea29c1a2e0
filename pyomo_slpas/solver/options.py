"""The solver's options. The paper is Kim and Wright's, and its values are the defaults."""

from dataclasses import dataclass, field, fields
from typing import Any

from pyomo_slpas._util.errors import InputError, suggest

_WORDS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def _option(default: Any, kind: type, description: str, lowest: float | None = 0) -> Any:
    return field(default=default, metadata={"kind": kind, "description": description, "lowest": lowest})


@dataclass(frozen=True)
class Options:
    tol: float = _option(1e-8, float, "Largest constraint violation and relative KKT residual at an optimum.")
    acceptable_tol: float = _option(1e-6, float, "Takes the place of tol when rounding stops all progress.")
    max_iter: int = _option(1000, int, "Limit on LPs, active-set steps and interior iterations together: test (d).")
    max_cpu_time: float | None = _option(None, float, "Limit in seconds, by the wall clock.")
    active_set: bool = _option(True, bool, "Use second-order active-set steps. Without them, test (b) ends the run.")
    published: bool = _option(False, bool, "Run Algorithms 1 and 2 as printed, with no safeguard.")
    penalty: float | None = _option(None, float, "The first ω. By default, ten times the objective's largest slope.")
    best_objective: float | None = _option(None, float, "Stop at a feasible point this good: test (a).", None)
    flatness: float = _option(1e-3, float, "ε in test (b).")
    initial_radius: float = _option(1.0, float, "The first trust-region radius.")
    max_radius: float | None = _option(None, float, "By default 1 in the published method, and otherwise 1000.")
    min_radius: float | None = _option(None, float, "Test (c). By default 1e-5 in the published method, else 1e-12.")
    accept_ratio: float = _option(0.1, float, "A step must achieve this share of the predicted decrease.")
    shrink_ratio: float = _option(0.25, float, "Below this share the radius shrinks.")
    expand_ratio: float = _option(0.75, float, "Above this share the radius grows.")
    shrink_factor: float = _option(0.5, float, "c₂ in Algorithm 1.")
    expand_factor: float = _option(2.0, float, "c₁ in Algorithm 1.")
    max_tweaks: int = _option(10, int, "T in the published Algorithm 2.")
    settled_changes: int = _option(10, int, "The published Algorithm 2 starts when fewer bounds than this change.")
    pivot_limit: int = _option(150, int, "Pivots on the kept factorisation before HiGHS takes over an LP.")

    def __post_init__(self) -> None:
        for each in fields(self):
            object.__setattr__(self, each.name, convert(each.name, getattr(self, each.name)))
        if not self.accept_ratio <= self.shrink_ratio < self.expand_ratio < 1:
            raise InputError("the options must keep accept_ratio <= shrink_ratio < expand_ratio < 1")
        if not self.shrink_factor < 1 < self.expand_factor:
            raise InputError("the options must keep shrink_factor < 1 < expand_factor")

    @property
    def radius_range(self) -> tuple[float, float]:
        low, high = (1e-5, 1.0) if self.published else (1e-12, 1e3)
        return self.min_radius or low, self.max_radius or high


FIELDS = {each.name: each for each in fields(Options)}


def make_options(given: dict[str, Any]) -> Options:
    return Options(**{name: convert(name, value) for name, value in given.items()})


def convert(name: str, value: Any) -> Any:
    """An option's value in its own type; it may come as text from a command line."""
    if name not in FIELDS:
        raise InputError(f"unknown option {name!r}{suggest(name, FIELDS)}")
    kind, lowest = FIELDS[name].metadata["kind"], FIELDS[name].metadata["lowest"]
    if value is None:
        return FIELDS[name].default
    if kind is bool:
        if str(value).lower() not in _WORDS:
            raise InputError(f"the option '{name}' must be true or false, not {value!r}")
        return _WORDS[str(value).lower()]
    may_be_zero = kind is int or name == "max_cpu_time"
    try:
        number = float(value)
        fits = number == number if lowest is None else number > lowest or (may_be_zero and number == lowest)
        if fits and kind(number) == number:
            return kind(number)
    except (TypeError, ValueError, OverflowError):
        pass
    wanted = "a whole number from 0 up" if kind is int else "a number" if lowest is None else "a positive number"
    raise InputError(f"the option '{name}' must be {wanted}, not {value!r}")
