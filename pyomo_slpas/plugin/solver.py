"""The solver as `pyomo.contrib.solver` wants it. NumPy and SciPy load with the first solve."""

import datetime
import io
import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.solver.common.base import Availability, PersistentSolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from pyomo_slpas._util.files import check_writable, write_atomically
from pyomo_slpas._version import __version__
from pyomo_slpas.plugin.config import SlpasConfig, read_config
from pyomo_slpas.plugin.listeners import announce
from pyomo_slpas.plugin.loader import Loader
from pyomo_slpas.plugin.verdict import Verdict

if TYPE_CHECKING:
    from pyomo_slpas.plugin.engine import Engine
    from pyomo_slpas.plugin.outcome import Outcome

_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.locallyInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "iteration_limit": TerminationCondition.iterationLimit,
    "time_limit": TerminationCondition.maxTimeLimit,
    "interrupted": TerminationCondition.interrupted,
    "failed": TerminationCondition.error,
}


class Slpas(PersistentSolverBase):
    """Trust-region sequential ℓ1 linear programming with active-set Newton steps, for smooth models.

    Each solve compares the model with the last one. If only numbers changed, it reuses the
    extraction, the basis and the multipliers; otherwise it extracts the model again.
    """

    CONFIG = SlpasConfig()
    STANDS_IN = False  # for another solver

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._kept: Engine | None = None

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split("."))

    def solve(self, model: Any, **kwargs: Any) -> Results:
        config = self.config(value=kwargs, preserve_implicit=True)
        results = self._run(model, config)
        message = results.extra_info.message
        if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
            raise NoOptimalSolutionError(f"{message}. {NoOptimalSolutionError.default_message}")
        if config.load_solutions:
            if results.solution_status == SolutionStatus.noSolution:
                raise NoSolutionError(f"{message}. {NoSolutionError.default_message}")
            results.solution_loader.load_solution()
        return results

    def set_instance(self, model: Any) -> None:
        """Extract the model now rather than in the first solve."""
        self._engine().prepare(model, read_config(self.config, stands_in=self.STANDS_IN)[1])

    def _noticed_at_the_next_solve(self, *changed: Any) -> None:
        """Nothing need be announced: every solve looks for changes itself."""

    add_block = add_constraints = remove_block = remove_constraints = _noticed_at_the_next_solve
    set_objective = update_parameters = update_variables = _noticed_at_the_next_solve

    def _engine(self) -> "Engine":
        from pyomo_slpas.plugin.engine import Engine

        self._kept = self._kept or Engine()
        return self._kept

    def _run(self, model: Any, config: SlpasConfig) -> Results:
        began = time.perf_counter()
        results = Results()
        results.solver_name, results.solver_version, results.solver_config = self.name, self.version(), config
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        options, evaluator = read_config(config, stands_in=self.STANDS_IN)
        if config.logfile:
            check_writable(config.logfile)
        log = io.StringIO()

        def write(text: str) -> None:
            for stream in (log, *config.tee):
                stream.write(text)
                stream.flush()

        StaleFlagManager.mark_all_as_stale()
        try:
            outcome, kept = self._engine().solve(model, options, evaluator, write)
        except InfeasibleConstraintException as error:  # a constant that breaks a bound
            write(f"infeasible: {error}\n")
            results.termination_condition, results.extra_info.message = (
                TerminationCondition.provenInfeasible,
                str(error),
            )
            results.solution_loader = Loader(model, None)
            announce(model, Verdict(model, None, str(error)))
        else:
            announce(model, Verdict(model, outcome))
            _describe(results, model, outcome)
            results.extra_info.reused_extraction = kept
            for name, amount in list(results.extra_info.violated)[:20]:
                write(f"violated: {name} by {amount:.3g}\n")
        results.solver_log = log.getvalue()
        if config.logfile:
            with write_atomically(config.logfile) as file:
                file.write(results.solver_log)
        if self.STANDS_IN and (path := config.solver_options.value().get("output_file")):
            with write_atomically(path) as file:  # parmest reads this line of Ipopt's
                steps = sum(results.extra_info.value().get(kind, 0) for kind in ("lp", "active_set", "interior"))
                file.write(f"{results.solver_log}\nNumber of Iterations....: {steps}\n")
        results.timing_info.wall_time = time.perf_counter() - began
        return results


def _describe(results: Results, model: Any, outcome: "Outcome") -> None:
    result, has_point = outcome.result, outcome.result.has_point
    results.termination_condition = (
        TerminationCondition.provenInfeasible if result.proven_infeasible else _CONDITIONS[result.status]
    )
    if result.status == "optimal":
        results.solution_status = SolutionStatus.optimal
    elif has_point:
        results.solution_status = SolutionStatus.feasible if result.feasible else SolutionStatus.infeasible
    if outcome.objective is not None and (result.feasible or result.status == "optimal"):
        results.incumbent_objective = outcome.sense * result.objective
    results.solution_loader = Loader(model, outcome if has_point else None)
    results.timing_info.extract, results.timing_info.solve = outcome.work.seconds["extract"], result.seconds
    info = results.extra_info
    info.message = outcome.message()
    info.violated = tuple(outcome.violated().items())
    info.degrees_of_freedom = result.degrees_of_freedom
    for name, count in asdict(result.counts).items():
        info[name] = count
