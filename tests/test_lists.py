"""Lists as planners write them. The right values come from the formula of a two-bus grid."""

import csv
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_slpas as slpas
from tests.grids import GRIDS
from tests.test_formats import changed, two_bus_voltage

LISTS = Path(__file__).parent / "data" / "lists"


def screened(tmp_path, grid, text, *arguments, **settings):
    (tmp_path / "list.con").write_text(text)
    case = GRIDS / grid if isinstance(grid, str) and "." in grid else grid
    return list(slpas.screen(case, *arguments, contingencies=tmp_path / "list.con", **settings))


@pytest.mark.parametrize(
    ("grid", "name", "shed"),
    [
        ("machine_ids.raw", "machine_ids.con", [45.13]),
        ("machine_ids.rawx", "machine_ids.con", [45.13]),
        ("bus_beside_three_winding.raw", "bus_beside_three_winding.con", [5]),
        ("multi_section.raw", "multi_section.con", [0]),
        ("feeder.raw", "automatic.con", [7.90, 7.90]),
        ("feeder.raw", "load_change.con", [7.90, 74.26]),
    ],
)
def test_con_files(grid, name, shed):
    formulation = "operational" if "machine" in name else "basic"
    rows = slpas.screen(GRIDS / grid, formulation, contingencies=GRIDS / name)
    assert [round(row.load_shed_mw, 2) for row in rows] == shed


def test_a_line_of_several_sections_goes_as_one():
    rows = list(slpas.screen(GRIDS / "multi_section.raw"))
    assert [row.label for row in rows] == ["line 1-2:1", "line 1-2:&1"]
    assert (rows[1].status, rows[1].lowest_voltage) == ("intact", pytest.approx(two_bus_voltage(0.6, 0.2, 0.2)))


def with_shunt(p, q, x, b):
    return two_bus_voltage(p, q, x / (1 - x * b), 1 / (1 - x * b))


@pytest.mark.parametrize(
    ("statements", "p", "q", "x", "b"),
    [
        ("REMOVE SHUNT 1 FROM BUS 2", 0.7, 0.2, 0.3, 0),
        ("remove load 2 from bus 'BUS 2'", 0.6, 0.2, 0.3, 0.2),
        ("REMOVE LOAD FROM BUS 'BUS 2       138.00'", 0, 0, 0.3, 0.2),
        ("SET BUS 2 LOAD TO 35 MW", 0.35, 0.1, 0.3, 0.2),
        ("DECREASE BUS 2 LOAD BY 50 PERCENT\nCHANGE BUS 2 LOAD BY 5 MVAR", 0.35, 0.15, 0.3, 0.2),
        ("MOVE 50 PERCENT LOAD FROM BUS 2 TO BUS 1", 0.35, 0.1, 0.3, 0.2),
        ("INCREASE BUS 2 SHUNT BY 10 MVAR", 0.7, 0.2, 0.3, 0.3),
        ("SET BUS 2 SHUNT TO 0 PERCENT\nTRIP LINE FROM BUS 2 TO BUS 1 CKT 2\nREMOVE LOAD 1 FROM BUS 2", 0.1, 0, 0.6, 0),
    ],
)
def test_changes_of_loads_and_shunts(tmp_path, statements, p, q, x, b):
    for formulation in ("basic", "operational"):
        (row,) = screened(tmp_path, "feeder.raw", f"CONTINGENCY C\n{statements}\nEND\nEND", formulation)
        assert (row.status, row.load_shed_mw) == ("intact", 0)
        assert row.lowest_voltage * row.highest_voltage == pytest.approx(with_shunt(p, q, x, b))


def test_the_shunt_outage_of_the_formula():
    (row,) = slpas.screen(GRIDS / "feeder.raw", contingencies=GRIDS / "shunt_outage.con")
    assert round(row.lowest_voltage, 5) == 0.90662


@pytest.mark.parametrize(
    ("statement", "old", "new"),
    [("REMOVE SHUNT 1 FROM BUS 2", "2,'1',1,0,20", "2,'1',0,0,20"), ("SET BUS 2 LOAD TO 140 MW", "60,20", "130,40")],
)
def test_a_change_gives_the_plan_of_the_changed_file(tmp_path, statement, old, new):
    text = f"CONTINGENCY C\n{statement}\nEND\nCONTINGENCY D\nOPEN LINE FROM BUS 1 TO BUS 2\nEND"
    first, second = screened(tmp_path, "feeder.raw", text, vmin=0.95, vmax=1)
    assert first.severity == pytest.approx(
        slpas.restore(changed(tmp_path, "feeder.raw", old, new), vmin=0.95, vmax=1).severity
    )
    assert second.severity == pytest.approx(
        slpas.restore(slpas.read_case(GRIDS / "feeder.raw").without([1]), vmin=0.95, vmax=1).severity
    )


def test_a_modelers_model_says_what_it_cannot_take(tmp_path):
    model = slpas.build_model(GRIDS / "feeder.raw")
    (row,) = screened(tmp_path, model, "CONTINGENCY C\nREMOVE SHUNT FROM BUS 2\nEND")
    assert (row.status, "no parameter" in row.reason) == ("failed", True)


def test_generation_and_dc_lines(tmp_path):
    (row,) = screened(tmp_path, "machine_ids.raw", "CONTINGENCY C\nSET BUS 2 GENERATION TO 30 MW\nEND")
    assert (row.violations, row.load_shed_mw, row.generation_change_mw) == (1, 0, pytest.approx(20, abs=0.2))
    case = slpas.read_case(GRIDS / "dc_qmin.m")
    (row,) = screened(tmp_path, case, "CONTINGENCY C\nBLOCK TWOTERMDC 1\nEND")
    plan = slpas.restore(case.without(dc_lines=[1]))
    assert (row.severity, row.highest_voltage) == pytest.approx((plan.severity, plan.before.highest_voltage))


def test_subsystems(tmp_path):
    (tmp_path / "areas.sub").write_text("""SUBSYSTEM 'CORE'
        JOIN 'A'
         AREA 1
         BUSES 1 4
        END
        BUS 15 / too
        SKIP BUS 4
        END
        END""")

    def lost(text):
        return [row.branches + row.generators for row in screened(tmp_path, "case57", text, "basic")]

    assert lost("SINGLE BRANCH IN SUBSYSTEM 'CORE'") == [(1,), (2,), (15,), (18,)]
    assert lost("SKIP\n1 TO 2 CKT 1\nEND\nDOUBLE LINE IN SUBSYSTEM core\nEND") == [(2, 15), (2, 18), (15, 18)]
    assert lost("SINGLE TIE FROM SUBSYSTEM 'CORE'") == [(3,), (14,), (16,), (17,), (28,), (58,)]
    assert lost("PARALLEL BRANCH IN AREA 1") == [(19, 20), (35, 36)]
    assert lost("SINGLE UNIT IN SUBSYSTEM 'CORE'") == [(1,), (2,), (3,)]


def test_all_lines_that_cannot_be_run_are_named_at_once(tmp_path):
    text = (
        "CONTINGENCY A\nEND\nCONTINGENCY B"
        + " /" * 20_000
        + "'\nOPEN BUS 7\nDANCE\nEND\nSINGLE BRANCH IN SUBSYSTEM 'X'\nEND"
    )
    with pytest.raises(slpas.InputError, match=r"line 1: .*empty.*line 4: .*no bus 7.*line 5: .*DANCE.*line 7: .*'X'"):
        screened(tmp_path, "feeder.raw", text)
    with pytest.raises(slpas.InputError, match="line 1: this contingency is empty"):
        slpas.screen("case57", contingencies=LISTS / "empty_block.con")


@pytest.mark.parametrize("name", ["bus_no", "hash", "other_heading"])
def test_a_protected_load_is_protected(name):
    case = slpas.read_case("case57").scale_impedance(2)
    plan = slpas.restore(case, "basic", 0.93, 1.07, priorities=LISTS / f"priorities_{name}.csv")
    assert round(plan.load_shed_mw, 2) == 39.35


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ((LISTS / "priorities_open_quote.csv").read_text(), "line 2: a quote is not closed"),
        ('bus,cap,note\n53,1,"old\n31,0,pump"\n', "line 2: a quote here runs over"),
        ("bus,priority,Protected?\n31,1,yes\n", "unknown column 'Protected"),
        ("bus,priority,\n31,1,0\n", "line 2: .*without a heading"),
        ("bus,cap\n#31,0\n53,1\n", "line 2: bus '#31'"),
    ],
)
def test_priorities_that_might_be_lost_are_refused(tmp_path, text, cause):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(slpas.InputError, match=cause):
        slpas.restore("case57", priorities=tmp_path / "p.csv")


def test_no_outage_is_lost():
    rows = slpas.screen("case57", "basic", contingencies=LISTS / "outages_hash.csv")
    assert [row.label for row in rows] == ["#1 transformer", "Line A", "#2 unit"]
    with pytest.raises(slpas.InputError, match="unknown column 'transformers'"):
        slpas.screen("case57", contingencies=LISTS / "outages_two_columns.csv")


def test_names_do_not_steer_a_csv_or_a_terminal(tmp_path):
    results = slpas.screen(
        "case57", "basic", contingencies=[{"branches": [1], "label": "\u202e=a\x1b[2Jb"}], out=tmp_path / "o.csv"
    )
    (row,) = csv.DictReader((tmp_path / "o.csv").read_text(encoding="utf-8").splitlines())
    assert row["label"] == "' =a [2Jb"
    assert not {"\u202e", "\x1b"} & set(str(results))


def test_an_absurd_scale_is_refused():
    with pytest.raises(slpas.InputError, match="impedance scale"):
        slpas.read_case("case57").scale_impedance(1e-300)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_stdout_ends_with_one_line():
    with open("/dev/full", "w") as full:
        command = [shutil.which("slpas", path=Path(sys.executable).parent), "info", "case57"]
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert ended.returncode != 0
    assert ended.stderr == "slpas: cannot write the output: No space left on device\n"
