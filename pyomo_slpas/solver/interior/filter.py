"""The filter: a trial point must lower the violation or the barrier function, against each point that it holds."""

from typing import NamedTuple

from pyomo_slpas.solver.problem import EPSILON

VIOLATION_MARGIN, OBJECTIVE_MARGIN, ARMIJO = 1e-5, 1e-8, 1e-8
VIOLATION_POWER, OBJECTIVE_POWER = 1.1, 2.3
MOST_VIOLATION, SMALL_VIOLATION = 1e4, 1e-4  # of the first one
STEP_SAFETY = 0.05
MOST_RISE = 1e5  # Ipopt's: of the barrier function, over its size


class Pair(NamedTuple):
    violation: float
    objective: float


class Filter:
    def __init__(self, first_violation: float) -> None:
        self._most, self._small = (share * max(1.0, first_violation) for share in (MOST_VIOLATION, SMALL_VIOLATION))
        self.pairs: list[Pair] = []

    def add(self, pair: Pair) -> None:
        self.pairs.append(_with_margins(pair))

    def allows(self, trial: Pair) -> bool:
        return trial.violation <= self._most and all(_improves(trial, pair) for pair in self.pairs)

    def accepts(self, now: Pair, trial: Pair, slope: float, length: float) -> bool:
        if trial.objective - now.objective > MOST_RISE * max(10.0, abs(now.objective)):
            return False
        if self._is_for_the_objective(now, slope, length) and now.violation <= self._small:
            return _descends(now, trial, slope, length) and self.allows(trial)
        return _improves(trial, _with_margins(now)) and self.allows(trial)

    def note_step(self, now: Pair, trial: Pair, slope: float, length: float) -> None:
        if not (self._is_for_the_objective(now, slope, length) and _descends(now, trial, slope, length)):
            self.add(now)

    def shortest_step(self, now: Pair, slope: float) -> float:
        """Below it, the linear models say that no point is acceptable."""
        lengths = [VIOLATION_MARGIN]
        if slope < 0:
            lengths.append(OBJECTIVE_MARGIN * now.violation / -slope)
            if now.violation <= self._small:
                lengths.append(now.violation**VIOLATION_POWER / max(_power(-slope), EPSILON))
        return max(STEP_SAFETY * min(lengths), EPSILON)

    def _is_for_the_objective(self, now: Pair, slope: float, length: float) -> bool:
        return slope < 0 and length * _power(-slope) > now.violation**VIOLATION_POWER


def _power(descent: float) -> float:
    return float(min(descent, 1 / EPSILON**4) ** OBJECTIVE_POWER)


def _with_margins(pair: Pair) -> Pair:
    return Pair((1 - VIOLATION_MARGIN) * pair.violation, pair.objective - OBJECTIVE_MARGIN * pair.violation)


def _improves(trial: Pair, pair: Pair) -> bool:
    return trial.violation <= pair.violation or trial.objective - pair.objective <= _rounding(pair)


def _descends(now: Pair, trial: Pair, slope: float, length: float) -> bool:
    return trial.objective - now.objective <= ARMIJO * length * slope + _rounding(now)


def _rounding(pair: Pair) -> float:
    return 10 * EPSILON * abs(pair.objective)
