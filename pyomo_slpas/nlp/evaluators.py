"""Chooses between the `numpy` evaluator and PyNumero's own."""

from collections.abc import Sequence
from typing import Any

from pyomo.common.errors import ApplicationError
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.base import Constraint, ExternalFunction, Objective, Var
from pyomo.core.base.external import PythonCallbackFunction

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.nlp import components
from pyomo_slpas.nlp.vectorized import NumpyNLP
from pyomo_slpas.nlp.walker import ExternalFunctionError, callback_refusal
from pyomo_slpas.templates.internals import is_python_callback

ASL_HINT = (
    "the evaluator 'asl' needs the library pynumero_ASL, which pip does not install. On Debian, install "
    "libamplsolver-dev and g++, then run .ci/build-asl in the pyomo-slpas checkout; "
    "elsewhere, run 'pyomo build-extensions'"
)


class MissingLibraryError(InputError, ApplicationError):
    pass


def extract(model: Any, evaluator: str, switchable: Sequence[Any] = ()) -> Any:
    """The model as an NLP that can also list its Pyomo variables and constraints."""
    reason = ""
    if evaluator != "asl":
        try:
            return NumpyNLP(model, _switchable=switchable)
        except ExternalFunctionError as error:
            if evaluator == "numpy":
                raise
            reason = f"{error}; "
    _refuse_callbacks(model)
    from pyomo.contrib.pynumero.asl import AmplInterface

    if not AmplInterface.available():
        raise MissingLibraryError(reason + ASL_HINT)
    return _asl_nlp(model)


def _refuse_callbacks(model: Any) -> None:
    """The ASL library would end the process on one."""
    declared = (
        (model.model() or model).component_objects(ExternalFunction) if hasattr(model, "component_objects") else ()
    )
    if not any(isinstance(function, PythonCallbackFunction) for function in declared):
        return
    for owner in model.component_data_objects((Constraint, Objective), active=True):
        waiting = [owner.expr]
        while waiting:
            if is_python_callback(node := waiting.pop()) and not node.is_fixed():
                raise IncompatibleModelError(f"'{owner.name}' {callback_refusal(node.getname())}")
            waiting += getattr(node, "args", ())


def _asl_nlp(model: Any) -> Any:
    import pyomo.environ  # noqa: F401  # registers the NL writer
    from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
    from pyomo.contrib.pynumero.interfaces.pyomo_grey_box_nlp import PyomoNLPWithGreyBoxBlocks
    from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP

    if components.GREY_BOX in components.check_kinds(model):
        nlp = PyomoNLPWithGreyBoxBlocks(model)
        # It has names alone. A grey box's own rows are no components, and come after Pyomo's.
        parts = {each.name: each for each in (model.model() or model).component_data_objects((Var, Constraint))}
        for box in model.component_data_objects(ExternalGreyBoxBlock, active=True):
            parts |= {each.name: each for each in (*box.inputs.values(), *box.outputs.values())}
        nlp.get_pyomo_variables = lambda: [parts[name] for name in nlp.primals_names()]
        nlp.get_pyomo_constraints = lambda: [parts[name] for name in nlp.constraint_names() if name in parts]
    elif components.active_objective(model) is None:  # PyomoNLP insists on one
        placeholder = unique_component_name(model, "no_objective")
        model.add_component(placeholder, Objective(expr=0.0))
        try:
            nlp = PyomoNLP(model)
        finally:
            model.del_component(placeholder)
    else:
        nlp = PyomoNLP(model)
    components.check_continuous(nlp.get_pyomo_variables())
    return nlp
