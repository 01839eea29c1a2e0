"""`pyomo.environ.SolverFactory('slpas')`: the interface that scripts for Ipopt are written against."""

import math
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import (
    Results,
    TerminationCondition,
    legacy_solution_status_map,
    legacy_solver_status_map,
    legacy_termination_condition_map,
)
from pyomo.core.base import Suffix, SymbolMap
from pyomo.core.base.label import NumericLabeler, TextLabeler
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.opt import Solution, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as LegacyCondition

from pyomo_slpas._util.errors import InputError, suggest
from pyomo_slpas.nlp.components import active_objective
from pyomo_slpas.plugin.config import WRITER_OPTIONS
from pyomo_slpas.plugin.loader import SUFFIXES
from pyomo_slpas.plugin.solver import Slpas
from pyomo_slpas.templates.internals import attach_symbols, solution_entries

# There is no executable and no file to keep, and every solve starts from the variables' values.
_WITHOUT_EFFECT = (*WRITER_OPTIONS, "validate", "solver_io", "keepfiles", "solnfile", "warmstart")
_RENAMED = {"timelimit": "time_limit"}
_RESULT_KEYS = {"dual": "Dual", "rc": "Rc"}


class LegacySlpas(LegacySolverWrapper, Slpas):
    """Unlike Pyomo's wrapper, it forgets the arguments of one call before the next."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**{name: value for name, value in kwargs.items() if name not in _WITHOUT_EFFECT})

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        options_string: str | None = None,
        suffixes: Sequence[str] | None = None,
        report_timing: bool = False,
        **kwargs: Any,
    ) -> Any:
        config = self.config(preserve_implicit=True)
        given = {_RENAMED.get(name, name): value for name, value in kwargs.items() if name not in _WITHOUT_EFFECT}
        chosen = (
            dict(self.options.value())
            | _parsed(options_string)
            | dict(options or given.pop("solver_options", None) or {})
        )
        for name, value in given.items():
            if name not in config:
                raise InputError(f"solve() has no argument {name!r}{suggest(name, [*config, *_RENAMED, 'options'])}")
            if value is not None:
                config[name] = value
                if name not in (options or {}):
                    chosen.pop(name, None)
        config.solver_options = chosen
        results = self._run(model, config)
        if report_timing:
            print(f"{results.timing_info.wall_time:8.2f} seconds required to extract and solve")
        legacy, solution = self._translated(model, results)
        attach_symbols(legacy, None)
        if results.solution_loader.get_number_of_solutions():
            if config.load_solutions:
                results.solution_loader.load_solution()
                _note_solution(model, solution)
            else:
                _attach(
                    legacy,
                    solution,
                    model,
                    results.solution_loader,
                    suffixes or (),
                    symbolic=config.symbolic_solver_labels,
                )
        return legacy

    def set_options(self, options: Any) -> None:
        given = _parsed(options) if isinstance(options, str) else options
        for name, value in given.items():
            if value is not None:
                self.options[name] = value

    def executable(self) -> None:
        """There is none."""

    def warm_start_capable(self) -> bool:
        return True

    def _translated(self, model: Any, results: Results) -> tuple[Any, Any]:
        legacy, solution, objective = SolverResults(), Solution(), active_objective(model)
        solver, problem, condition = legacy.solver, legacy.problem, results.termination_condition
        solver.status, solver.termination_condition = (
            legacy_solver_status_map[condition],
            legacy_termination_condition_map[condition],
        )
        solution.status, solution.gap = legacy_solution_status_map(results), None
        problem.number_of_constraints = problem.number_of_variables = math.nan
        problem.number_of_objectives = int(objective is not None)
        if objective is not None:
            bounds = (None, results.incumbent_objective)
            problem.sense, (problem.lower_bound, problem.upper_bound) = objective.sense, bounds[:: int(objective.sense)]
        if condition not in (TerminationCondition.convergenceCriteriaSatisfied, TerminationCondition.error):
            solver.status = SolverStatus.warning  # as Ipopt's; Pyomo refuses to load after an error
        if condition == TerminationCondition.interrupted:
            solver.termination_condition = LegacyCondition.userInterrupt
        solver.name, solver.time = "slpas", results.timing_info.wall_time
        solver.message = solver.termination_message = results.extra_info.message
        for name in ("lp", "simplex", "active_set", "tweaks", "interior", "degrees_of_freedom", "reused_extraction"):
            if name in results.extra_info:
                setattr(solver, name, results.extra_info[name])
        return legacy, solution


def _parsed(text: str | None) -> dict[str, str]:
    words = shlex.split(text or "")
    for word in words:
        if "=" not in word:
            raise InputError(f"options are written as name=value, not {word!r}")
    return dict(word.split("=", 1) for word in words)


def _note_solution(model: Any, solution: Any) -> None:
    """Lets `model.solutions.store_to(results)` work, which reads the values from the model itself."""
    if hasattr(model, "solutions"):
        noted = ModelSolution()
        noted.status = solution.status
        for name in SUFFIXES:
            entries = solution_entries(noted, "constraint" if name == "dual" else "variable")
            for part, value in suffix.items() if isinstance(suffix := model.component(name), Suffix) else ():
                entries.setdefault(id(part), (part, {}))[1][_RESULT_KEYS.get(name, name)] = value
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.solutions.append(noted)


def _attach(legacy: Any, solution: Any, model: Any, loader: Any, asked: Sequence[str], *, symbolic: bool) -> None:
    """Put the solution in the results, for `model.solutions.load_from`."""
    symbols = solution.symbol_map = SymbolMap(TextLabeler() if symbolic else NumericLabeler("x"))
    for variable, value in loader.get_vars().items():
        solution.variable[symbols.getSymbol(variable)] = {"Value": value}
    declared = {suffix.local_name for suffix in model.component_objects(Suffix, active=True) if suffix.import_enabled()}
    for name in SUFFIXES:
        if name in declared or name in asked or ".*" in asked:
            entries = solution.constraint if name == "dual" else solution.variable
            for part, value in loader.suffix_values(name).items():
                entries.setdefault(symbols.getSymbol(part), {})[_RESULT_KEYS.get(name, name)] = value
    legacy.solution.insert(solution)
    attach_symbols(legacy, symbols)
