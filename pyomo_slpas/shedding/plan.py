"""The answer for one grid."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import PathLike
from pyomo_slpas._util.presentable import Presentable
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.writer import write_case
from pyomo_slpas.shedding.before import Before
from pyomo_slpas.shedding.policy import Policy
from pyomo_slpas.shedding.records import Action, Blackout, Limit, LimitsUsed, Outage

PlanStatus = Literal["intact", "restored", "infeasible", "failed"]
FORMAT_VERSION = 1
NO_POINT, LOCAL = "no operating point within the limits was found", "This is a local verdict, not a proof"
CLOSED = 1e-3  # a gap that needs no more work
TOTALS = ("severity", "load_shed_mw", "load_shed_mvar", "load_disconnected_mw", "generation_change_mw")
_NOT_IN_JSON = ("case", "operating_point")


class Rules(NamedTuple):
    policy: Policy
    kept: frozenset[str]  # the families of limits


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan(Presentable):
    """What to shed, where and why, in MW and MVAr and by the file's own numbers.

    `intact` and `restored` plans have passed the audit. `infeasible` is a local verdict unless it is
    `proven_infeasible`. The totals are None unless there is a plan.
    """

    status: PlanStatus
    reason: str = ""
    formulation: str = ""
    outage: Outage = field(default_factory=Outage)
    limits_used: LimitsUsed = field(default_factory=LimitsUsed)
    pickup: str = "reference"
    before: Before = field(default_factory=lambda: Before(converged=False))
    severity: float | None = None
    load_shed_mw: float | None = None
    load_shed_mvar: float | None = None
    load_disconnected_mw: float | None = None
    generation_change_mw: float | None = None
    max_mismatch_pu: float | None = None
    actions: tuple[Action, ...] = ()
    limits: tuple[Limit, ...] = ()
    blackouts: tuple[Blackout, ...] = ()
    relaxation: tuple[Limit, ...] = ()
    warnings: tuple[str, ...] = ()
    omissions: tuple[str, ...] = ()
    iterations: dict[str, int] = field(default_factory=dict)
    degrees_of_freedom: int | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    tolerated: tuple[Limit, ...] = ()
    continuous_severity: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    proven_infeasible: bool = False
    coverage: str = ""
    case: Case
    operating_point: Case | None = None
    _history: tuple[Any, ...] = ()
    _rules: Rules | None = None
    _doubts: tuple[str, ...] = ()  # those warnings that question the verdict itself

    def __repr__(self) -> str:
        severity = "" if self.severity is None else f", severity {self.severity:.2f}"
        return f"<Plan for {self.case.name}: {self.status}{severity}>"

    def to_dict(self) -> dict[str, Any]:
        """What `slpas restore --json` prints."""
        return {"format_version": FORMAT_VERSION, "case": self.case.name, **plain(self)}

    def write_case(self, path: PathLike) -> None:
        """Write the restored operating point as a solved MATPOWER case."""
        if self.operating_point is None:
            raise InputError(f"{path}: there is no operating point to write, since the status is {self.status}")
        write_case(self.operating_point, path)


def rules_of(plan: Plan) -> Rules | None:
    return plan._rules


def doubts_of(plan: Plan) -> tuple[str, ...]:
    return plan._doubts


def history_of(plan: Plan) -> tuple[Any, ...]:
    """The rows of the solver's log."""
    return plan._history


def plain(item: Any) -> Any:
    """As JSON has it."""
    if dataclasses.is_dataclass(item):
        names = (each.name for each in dataclasses.fields(item) if not each.name.startswith("_"))
        return {name: plain(getattr(item, name)) for name in names if name not in _NOT_IN_JSON}
    return list(map(plain, item)) if isinstance(item, tuple) else item
