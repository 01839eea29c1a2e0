"""A case as a MATPOWER version 2 file, at full precision."""

import re
import warnings
from pathlib import Path
from typing import TextIO

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import PathLike, check_writable, write_atomically
from pyomo_slpas.grid.case import TABLES, Case
from pyomo_slpas.grid.folding import folded, losses
from pyomo_slpas.grid.formats.tables import LAYOUTS
from pyomo_slpas.grid.network import Network

FORMAT_VERSION = 1


def check_case_path(case: Case, path: PathLike) -> None:
    check_writable(path, case.path)
    if Path(path).suffix != ".m":
        raise InputError(f"{path}: a written case is a MATPOWER file, so its name must end in .m")


def write_case(case: Case, path: PathLike) -> None:
    """Write the case as a MATPOWER `.m` file. The file that it was read from is never replaced.

    What those tables cannot hold is folded in at the case's voltages, with a warning.
    """
    check_case_path(case, path)
    changes, case = losses(Network(case)), folded(case)
    if changes:
        warnings.warn(f"{path} is not quite the same grid: {'; '.join(changes)}", stacklevel=2)
    function = re.sub(r"[^A-Za-z0-9_]", "_", Path(path).stem)
    with write_atomically(path) as file:
        file.write(f"function mpc = {function if function[:1].isalpha() else 'case_' + function}\n")
        file.write(f"% Written by pyomo-slpas, case format {FORMAT_VERSION}.\n")
        file.writelines(f"% In this file, {change}.\n" for change in changes)
        file.write(f"mpc.version = '2';\nmpc.baseMVA = {_number(case.base_mva)};\n")
        for name in TABLES:
            if getattr(case, name).size or name in ("gen", "branch"):
                _write_table(file, name, getattr(case, name))
        if case.bus_names:
            quoted = (name.replace("'", "''") for name in case.bus_names)
            file.write("\nmpc.bus_name = {\n" + "".join(f"\t'{name}';\n" for name in quoted) + "};\n")


def _write_table(file: TextIO, name: str, table: Floats) -> None:
    if not len(table):  # MATPOWER indexes the columns of an empty table too
        file.write(f"\nmpc.{name} = zeros(0, {table.shape[1]});\n")
        return
    headings = "%\t" + "\t".join(LAYOUTS[name].headings) + "\n" if name in LAYOUTS else ""
    file.write(f"\n{headings}mpc.{name} = [\n")
    file.writelines("\t" + "\t".join(map(_number, row)) + ";\n" for row in np.asarray(table).tolist())
    file.write("];\n")


def _number(value: float) -> str:
    text = repr(value).removesuffix(".0")
    return text.replace("inf", "Inf").replace("nan", "NaN")
