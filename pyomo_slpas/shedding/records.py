"""The entries of a plan. Buses are the file's numbers; branches and generators are 1-based rows."""

from dataclasses import dataclass

LOSSES = ("shed_load", "de_energize")  # the kinds of action that lose load
SWITCHINGS = ("close_branch", "open_branch")


@dataclass(frozen=True, kw_only=True)
class Action:
    """One thing to do, or one loss.

    | kind | `mw`, `mvar` | `fraction` |
    |---|---|---|
    | `shed_load` | load shed | of the load |
    | `de_energize` | load lost at a dead bus, if it has any | 1 |
    | `change_generation` | change of output, signed | |
    | `trip_generator` | change of output, signed | |
    | `move_set_point` | change of a fixed reactive output; else `voltage` is the new set point | |
    | `fix_reactive_output` | change of what a plant supplies, in place of its share of a remote bus's need | |
    | `switch_shunt` | the part switched out, at 1 p.u. | of the shunt |
    | `reduce_dc_flow` | change of what a DC line is sent, signed; `setting` is 0 if it stops | of its flow |
    | `move_shunt` | the blocks switched in, signed; `setting` is the bus's new MVAr | |

    `move_tap` and `move_phase_shifter` have a `branch`, and its new ratio or its shift in degrees as `setting`.
    `close_branch` and `open_branch` have a `branch` too. They come first, and the others count from their power flow.
    `before` and `after` are the value that the action changes, in `unit`.

    A modeler's piece may add kinds of its own.
    """

    kind: str
    bus: int
    name: str = ""
    generator: int | None = None
    mw: float = 0.0
    mvar: float = 0.0
    fraction: float | None = None
    voltage: float | None = None
    element: str = ""  # the loads, unit or DC line, as the source names them
    branch: int | None = None
    setting: float | None = None
    before: float | None = None
    after: float | None = None
    unit: str = ""
    position: int | None = None  # of a tap changer or a phase shifter
    position_before: int | None = None
    disconnected: bool = False  # by the outage itself, so nobody does it


@dataclass(frozen=True, kw_only=True)
class Limit:
    """A limit of the given `value`, in `unit`, on a bus, branch or generator.

    In `Plan.limits` it binds, and `price` is the severity saved by easing it by `per`. In
    `Plan.relaxation` it is in conflict, and would have to move to `needed`. In `Plan.tolerated` it has moved there.
    """

    kind: str
    value: float
    unit: str
    bus: int | None = None
    branch: int | None = None
    generator: int | None = None
    name: str = ""
    price: float | None = None
    per: str | None = None
    needed: float | None = None
    element: str = ""  # as the source names it


@dataclass(frozen=True, kw_only=True)
class Blackout:
    """Connected buses that are de-energised."""

    buses: tuple[int, ...]
    reason: str
    load_mw: float
    disconnected: bool = False  # by the outage itself


@dataclass(frozen=True, kw_only=True)
class Outage:
    """How the case differs from its file: the rows that went out of service, their names, and the scalings."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    dc_lines: tuple[int, ...] = ()
    elements: tuple[str, ...] = ()
    closed_branches: tuple[int, ...] = ()  # which the file has open
    impedance_scale: float = 1.0
    load_scale: float = 1.0


@dataclass(frozen=True, kw_only=True)
class LimitsUsed:
    """A voltage is None where the file's own limits hold: its emergency ones, if `emergency_voltages`."""

    vmin: float | None = None
    vmax: float | None = None
    rating: str = "A"
    tolerate_existing: bool = False
    held_to: str = "normal"  # or "emergency"
    rating_share: float | None = None  # a factor on the rating
    emergency_voltages: bool = False
    max_voltage_drop: float | None = None  # p.u.
    max_voltage_drop_share: float | None = None  # of the undamaged voltage
