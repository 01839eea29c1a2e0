"""The constants, functions and operators that a case file may use."""

from collections.abc import Callable
from typing import Any

import numpy as np


def _numbered(names: str, values: Any = None) -> dict[str, float]:
    listed = names.split()
    return dict(zip(listed, map(float, values or range(1, len(listed) + 1)), strict=True))


# Each in the order in which MATPOWER's function returns them, which is not always the columns'.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX", [*range(14, 20), 12, 13, 20, 21]),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", range(22, 26))
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", range(11, 22)),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered("CT_LABEL CT_PROB CT_TABLE")
    | _numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered("CT_ROW CT_COL CT_CHGTYPE", range(4, 7))
    | _numbered("CT_REP CT_REL CT_ADD")
    | _numbered("CT_NEWVAL CT_TLOAD CT_TAREALOAD", (7, 7, 8))
    | _numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | _numbered("CT_TGENCOST CT_TAREAGENCOST CT_MODCOST_F CT_MODCOST_X", (9, 10, -1, -2)),
}
INDEX_CONSTANTS = {name: value for table in INDEX_FUNCTIONS.values() for name, value in table.items()}
CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": True, "false": False}
CONSTANTS["eps"] = 2.0**-52

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide,
    "^": np.power, ".^": np.power, "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip


def _find(values: Any) -> Any:
    found = np.flatnonzero(values.ravel(order="F")) + 1.0
    return found[None, :] if values.shape[0] == 1 else found[:, None]


def _along_first(reduce: Callable[..., Any]) -> Callable[[Any], Any]:
    return lambda values: reduce(values, axis=int(values.shape[0] == 1), keepdims=True)


UNARY: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10, "sign": np.sign,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "floor": np.floor, "ceil": np.ceil, "round": lambda values: np.trunc(values + np.copysign(0.5, values)),
    "isinf": np.isinf, "isnan": np.isnan, "find": _find, "isempty": lambda values: values.size == 0,
    "numel": np.size, "length": lambda values: max(values.shape) if values.size else 0, "size": np.shape,
    "sum": _along_first(np.sum), "any": _along_first(np.any), "all": _along_first(np.all),
    "max": _along_first(np.nanmax), "min": _along_first(np.nanmin),
}  # fmt: skip
BINARY: dict[str, Callable[[Any, Any], Any]] = {"max": np.fmax, "min": np.fmin}
FILLS = {"zeros": 0.0, "ones": 1.0}
