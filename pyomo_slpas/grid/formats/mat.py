"""MATLAB's `.mat` files, through SciPy."""

import io
from pathlib import Path
from typing import Any

from pyomo_slpas._util.files import read_bytes
from pyomo_slpas.grid.formats.source import Source, library


def mat_fields(path: Path, source: Source) -> dict[str, Any]:
    from scipy.io import loadmat

    data = io.BytesIO(read_bytes(path))
    with library("SciPy", source):
        try:
            variables = loadmat(data, simplify_cells=True)
        except NotImplementedError:
            raise source.error("this is a v7.3 MAT-file; save it again with save(..., '-v7')") from None
    structs = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(structs) > 1 and "mpc" not in structs:
        raise source.error(f"the file holds several cases ({', '.join(structs)}); save one alone, or name it mpc")
    return structs.get("mpc") or next(iter(structs.values()), {"version": "1", **variables})
