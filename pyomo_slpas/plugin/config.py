"""The solver's options as a Pyomo configuration, and what becomes of Ipopt's."""

import logging
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.contrib.solver.common.config import PersistentSolverConfig

from pyomo_slpas._util.errors import InputError, suggest
from pyomo_slpas.solver.options import FIELDS, Options, convert, make_options

EVALUATORS = ("auto", "numpy", "asl")
_ALIASES = {"max_wall_time": "max_cpu_time"}
# Options that steer Ipopt's own method or output. Scripts that set them still run.
_IPOPT_ONLY = frozenset(
    """acceptable_compl_inf_tol acceptable_constr_viol_tol acceptable_dual_inf_tol acceptable_iter
    acceptable_obj_change_tol bound_frac bound_push bound_relax_factor check_derivatives_for_naninf compl_inf_tol
    constr_viol_tol dual_inf_tol expect_infeasible_problem file_print_level fixed_variable_treatment
    halt_on_ampl_error hessian_approximation honor_original_bounds hsllib limited_memory_max_history linear_solver
    linear_system_scaling ma27_pivtol ma57_automatic_scaling ma57_pivtol mu_init mu_strategy mu_target
    mumps_mem_percent mumps_pivtol nlp_scaling_max_gradient nlp_scaling_method output_file print_frequency_iter
    print_info_string print_level print_timing_statistics print_user_options sb warm_start_bound_frac
    warm_start_bound_push warm_start_init_point warm_start_mult_bound_push warm_start_slack_bound_frac
    warm_start_slack_bound_push""".split()
)
# What Ipopt's interfaces take for the program and the file that they write. We have neither.
WRITER_OPTIONS = tuple(
    """executable writer_config column_order export_defined_variables export_nonlinear_variables file_determinism
    include_all_variable_bounds io_options linear_presolve output_fixed_variable_bounds row_order scale_model
    show_section_timing skip_trivial_constraints""".split()
)
logger = logging.getLogger("pyomo_slpas")


def _evaluator(name: Any) -> str:
    if name not in EVALUATORS:
        raise InputError(f"the evaluator must be one of {', '.join(EVALUATORS)}, not {name!r}")
    return str(name)


class SlpasConfig(PersistentSolverConfig):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.declare("evaluator", ConfigValue("auto", _evaluator, "What computes derivatives: auto, numpy or asl."))
        self.declare("logfile", ConfigValue(None, description="A file that receives the log."))
        for name in WRITER_OPTIONS:
            entry = partial(ConfigDict, implicit=True) if name == "writer_config" else ConfigValue
            self.declare(name, entry(description="Accepted for Ipopt's sake, and without effect."))
        for name, field in FIELDS.items():
            self.declare(name, ConfigValue(field.default, partial(convert, name), field.metadata["description"]))


def read_config(config: SlpasConfig, *, stands_in: bool = False) -> tuple[Options, str]:
    """`solver_options` win over the declared options; the tighter of two time limits holds."""
    given = {name: config[name] for name in (*FIELDS, "evaluator")} | config.solver_options.value()
    if stands_in:
        foreign = given.keys() - {*FIELDS, *_ALIASES, "evaluator"}
        _note_once(tuple(sorted(foreign - {"output_file"})))
        given = {name: value for name, value in given.items() if name not in foreign}
    return read_options(given, config.time_limit)


@cache
def _note_once(names: tuple[str, ...]) -> None:
    if names:
        logger.warning("slpas stands in for another solver, and ignores these options: %s", ", ".join(names))


def read_options(given: Mapping[str, Any], time_limit: float | None = None) -> tuple[Options, str]:
    """The solver's options and the evaluator."""
    chosen = {_ALIASES.get(name, name): value for name, value in given.items()}
    evaluator = _evaluator(chosen.pop("evaluator", "auto"))
    if ignored := sorted(_IPOPT_ONLY.intersection(chosen)):
        logger.warning("slpas has no use for these options of Ipopt, and ignores them: %s", ", ".join(ignored))
    for name in chosen.keys() - FIELDS.keys() - _IPOPT_ONLY:
        raise InputError(
            f"unknown option {name!r}{suggest(str(name), [*FIELDS, 'evaluator']) or suggest(str(name), _IPOPT_ONLY)}"
        )
    limits = [convert("max_cpu_time", limit) for limit in (chosen.get("max_cpu_time"), time_limit) if limit is not None]
    chosen["max_cpu_time"] = min(limits, default=None)
    return make_options({name: value for name, value in chosen.items() if name in FIELDS}), evaluator
