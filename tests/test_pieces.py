"""A modeler's own pieces."""

import math
import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_slpas as slpas
from tests.grids import PAPER_LIMITS, bus, grid, line, slack, stressed57, unit

BANKS = runpy.run_path(str(Path(__file__).parent.parent / "models" / "capacitor_banks.py"))["CapacitorBanks"]
SHORT = [slack(), bus(2, pd=100), bus(3, pd=10)], [unit(1, pmax=80)], [line(1, 2), line(1, 3)]


class Diesel(slpas.Piece):
    """Runs at full output or not at all."""

    def __init__(self, bus, mw):
        self.bus, self.mw = bus, mw

    def declare(self, build):
        self.on = pyo.Var(bounds=(0, 1), initialize=0)
        build.model.add_component(f"diesel_{self.bus}", self.on)
        build.add_injection(self.bus, p=self.mw / 100 * self.on)
        build.add_cost(0.5 * self.mw / 100 * self.on)

    def decide(self, choices):
        choices.fix(self.on, math.ceil(self.on.value - 1e-6))

    def report(self, reading):
        if self.on.value > 0.5:
            reading.add_action("start_diesel", self.bus, mw=self.mw)


class Tap(slpas.Piece):
    def __init__(self, **given):
        self.given = given

    def declare(self, build):
        build.model.free = pyo.Var(bounds=(0.95, 1.05), initialize=1)
        build.set_tap(1, **{name: build.model.free if value is None else value for name, value in self.given.items()})


@pytest.mark.parametrize("order", [1, -1])
def test_a_piece_injects_costs_decides_and_reports(order):
    plan = slpas.restore(grid(*SHORT), ["operational", Diesel(2, 40)][::order])
    assert [(action.kind, action.bus, action.mw) for action in plan.actions] == [("start_diesel", 2, 40)]
    assert (plan.status, plan.severity) == ("restored", pytest.approx(20))
    assert plan.operating_point.gen[0, 1] == pytest.approx(70)
    assert "start diesel" in str(plan)


def test_a_plain_solve_leaves_the_choice_open_and_the_plan_says_so():
    model = slpas.build_model(grid(*SHORT), ["operational", Diesel(2, 40)])
    pyo.SolverFactory("slpas").solve(model)
    assert "Diesel has a choice left" in slpas.read_plan(model).reason
    slpas.restore(model)
    assert slpas.read_plan(model).severity == pytest.approx(20)


@pytest.mark.parametrize("jobs", [1, 2])
def test_choices_hold_for_one_contingency_alone(jobs):
    rows = slpas.screen(grid(*SHORT), ["operational", Diesel(2, 40)], contingencies=[2, 1, 2], jobs=jobs)
    assert [row.severity for row in rows] == pytest.approx([30, 100, 30])


def test_a_piece_in_an_attack():
    found = slpas.attack(grid(*SHORT), 1, ["operational", Diesel(2, 40)])
    assert [(row.branches, row.severity) for row in found.sets] == [
        ((1,), pytest.approx(100)),
        ((2,), pytest.approx(30)),
    ]


def test_a_screen_does_not_resume_with_another_piece(tmp_path):
    arguments = {"contingencies": [2], "out": tmp_path / "out.csv"}
    for _ in range(2):
        assert len(slpas.screen(grid(*SHORT), ["operational", Diesel(2, 40)], **arguments)) == 1
    with pytest.raises(slpas.InputError, match="other model changes"):
        slpas.screen(grid(*SHORT), ["operational", Diesel(2, 50)], **arguments)


def test_one_piece_serves_several_models():
    diesel = Diesel(2, 40)
    models = [slpas.build_model(grid(*SHORT).scale_load(share), ["operational", diesel]) for share in (1, 0.5)]
    assert [slpas.restore(model).severity for model in (*models, models[0].clone())] == pytest.approx([20, 0, 20])


class Edit(slpas.Piece):
    def __init__(self, change):
        self.change = change

    def declare(self, build):
        self.change(build.model)


@pytest.mark.parametrize(
    ("change", "shed"),
    [
        (lambda model: model.shed[2].setub(0.25), {2: 25, 3: 5}),
        (lambda model: model.shed[3].setlb(0.4), {2: 26, 3: 4}),
        (lambda model: model.shed[3].fix(0.7), {2: 23, 3: 7}),
        (lambda model: model.priority[3].set_value(0.5), {2: 20, 3: 10}),
        (lambda model: model.pd[2].set_value(1.1 * model.pd[2].value), {2: 40}),
        (lambda model: model.pg[1].setub(model.pg[1].ub - 0.2), {2: 50}),
        (lambda model: model.branch_status[2].set_value(0), {2: 20, 3: 10}),
    ],
)
def test_a_piece_may_edit_the_built_in_numbers(change, shed):
    # The unit has 80 MW for 100 MW at bus 2 and 10 MW at bus 3.
    plan = slpas.restore(grid(*SHORT), ["operational", Edit(change)], priorities={3: 2})
    assert {action.bus: action.mw for action in plan.actions} == pytest.approx(shed)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_screen_makes_a_piece_s_edit_once(jobs):
    growth = Edit(lambda model: model.pd[2].set_value(1.1 * model.pd[2].value))
    rows = slpas.screen(grid(*SHORT), ["operational", growth], contingencies=[2, 1], jobs=jobs)
    assert [row.load_shed_mw for row in rows] == pytest.approx([30 + 10, 110])


def test_a_piece_may_scale_the_impedances():
    scaled = Edit(lambda model: model.impedance_scale.set_value(2))
    plan = slpas.restore(stressed57(1), ["basic", scaled], **PAPER_LIMITS)
    assert plan.load_shed_mw == pytest.approx(35.65, abs=0.01)  # the paper's


def test_a_piece_s_bound_on_a_fixed_variable_is_warned_of():
    plan = slpas.restore(grid(*SHORT), ["basic", Edit(lambda model: model.vm[1].setlb(1.05))])
    assert any("the bounds of vm[1] do not hold" in warning for warning in plan.warnings)


def test_a_piece_trips_and_de_energises():
    class Protection(slpas.Piece):
        def decide(self, choices):
            choices.trip(2)
            choices.de_energize(3, "its relay opened")

    case = grid([slack(), bus(2, 2), bus(3, pd=10)], [unit(1), unit(2, 5)], [line(1, 2), line(1, 3)])
    plan = slpas.restore(case, ["operational", Protection()])
    assert ({action.kind for action in plan.actions}, plan.blackouts[0].reason) == (
        {"trip_generator", "de_energize"},
        "its relay opened",
    )


@pytest.mark.parametrize("ratio", [None, 0.95])
def test_a_tap_may_be_a_variable(ratio):
    # Behind the tap the source is at 1 / 0.95 p.u., and (Q x + V²)² + (P x)² = (V / 0.95)² at V = 0.9.
    case = grid([slack(), bus(2, pd=100, qd=50)], [unit(1)], [line(1, 2, x=0.5)])
    plan = slpas.restore(case, ["basic", Tap(ratio=ratio)])
    q = plan.operating_point.bus[1, 3] / 100
    assert (0.5 * q + 0.81) ** 2 + q**2 == pytest.approx((0.9 / 0.95) ** 2)
    assert plan.operating_point.branch[0, 8] == pytest.approx(0.95)


def test_a_shift_may_be_a_parameter():
    class Shifter(slpas.Piece):
        def declare(self, build):
            build.model.shift = pyo.Param(initialize=0.0, mutable=True)
            build.set_tap(1, shift=build.model.shift)

    buses, units = [slack(), bus(2, pd=100)], [unit(1)]
    model = slpas.build_model(grid(buses, units, [line(1, 2), line(1, 2, rating=60)]), ["operational", Shifter()])
    model.shift = math.radians(2)
    filed = grid(buses, units, [line(1, 2, tap=1, shift=2), line(1, 2, rating=60)])
    assert slpas.restore(model).severity == pytest.approx(slpas.restore(filed, "operational").severity)
    assert slpas.read_plan(model).severity > 10


def test_an_injection_stops_at_a_dark_bus():
    model = slpas.build_model(grid(*SHORT).without([2]), "operational")
    model.link = pyo.Var(bounds=(0, 1))
    slpas.add_injection(model, 3, p=-model.link)
    slpas.add_injection(model, 2, p=model.link)
    pyo.SolverFactory("slpas").solve(model)
    assert slpas.read_plan(model).load_shed_mw == pytest.approx(30)


def test_the_example_piece_saves_shedding():
    plain = slpas.restore(stressed57(), "operational", **PAPER_LIMITS)
    plan = slpas.restore(stressed57(), ["operational", BANKS({31: 4, 42: 6})], **PAPER_LIMITS)
    assert "switch_in_capacitor" in {action.kind for action in plan.actions}
    assert plan.severity < plain.severity - 1


@pytest.mark.parametrize(
    ("formulation", "words"),
    [(["basic", Diesel], r"write Diesel\(\)"), (["basic", Diesel(9, 1)], "no bus 9"), (["basic", 3], "not 3")],
)
def test_bad_pieces(formulation, words):
    with pytest.raises(slpas.InputError, match=words):
        slpas.build_model(grid(*SHORT), formulation)
