"""A network from pandapower's JSON. Its own reader imports and calls what the file names, so only tables are taken."""

from typing import Any

from pyomo_slpas._util.errors import import_extra
from pyomo_slpas._util.files import parsed_json
from pyomo_slpas.grid.formats.source import Source, library


def is_saved_network(text: str) -> bool:
    return '"pandapowerNet"' in text or ('"ext_grid"' in text and '"DataFrame"' in text)


def saved_network(text: str, source: Source) -> Any:
    pandapower = import_extra("pandapower", "pandapower", f"{source.label}: reading a pandapower network")
    saved = parsed_json(text, source.label)
    with library("pandapower", source):
        parts = saved.get("_object", saved)
        parts = parsed_json(parts, source.label) if isinstance(parts, str) else parts
        net = pandapower.create_empty_network()
        net["format_version"] = parts.get("format_version", parts.get("version", "2.0.0"))
        for name, value in parts.items():
            if isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame"):
                if value["_class"] == "DataFrame" and not value.get("is_multicolumn"):
                    net[name] = _table(value, source.label)
            elif name != "std_types":
                net[name] = _plain(value)
        pandapower.convert_format(net)
    return net


def _plain(value: Any) -> Any:
    """NumPy's scalars are saved with their class."""
    if not (isinstance(value, dict) and value.get("_module") == "numpy"):
        return value
    inner = value["_object"]
    return inner == "true" if str(value.get("_class")).startswith("bool") and isinstance(inner, str) else inner


def _table(saved: dict[str, Any], label: str) -> Any:
    import pandas as pd

    content = parsed_json(saved["_object"], label)
    is_split = saved.get("orient", "split") == "split"
    table = pd.DataFrame(content["data"], content["index"], content["columns"]) if is_split else pd.DataFrame(content)
    if not saved.get("is_multiindex") and all(str(key).isdigit() for key in table.index):
        table.index = table.index.astype("int64")
    for column, kind in (saved.get("dtype") or {}).items():
        is_numeric = str(kind).lower().startswith(("float", "int", "uint", "bool"))
        if column in table and is_numeric and not (str(kind)[0] in "iub" and table[column].isna().any()):
            table[column] = table[column].astype(kind)
    return table
