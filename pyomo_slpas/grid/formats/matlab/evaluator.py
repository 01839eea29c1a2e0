"""The values that a parsed file assigns. Numbers are two-dimensional arrays, as in MATLAB."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.grid.formats.matlab import library
from pyomo_slpas.grid.formats.matlab.scanner import MatlabError
from pyomo_slpas.grid.formats.matlab.syntax import Node, parse

# Arithmetic may touch this many cells in all, so that a short file cannot take long or fill memory.
MAX_COMPUTED_CELLS = 100_000_000
Path = tuple[str, ...]


@dataclass
class Workspace:
    """Variables by their dotted path, and the line that each row came from."""

    outputs: list[str]
    values: dict[Path, Any] = field(default_factory=dict)
    lines: dict[Path, list[int]] = field(default_factory=dict)


def evaluate(text: str) -> Workspace:
    program = parse(text)
    evaluator = _Evaluator(Workspace(program.outputs))
    with np.errstate(all="ignore"):
        evaluator.run(program.statements)
    return evaluator.workspace


def _matrix(value: Any) -> Floats:
    array = np.atleast_2d(value)
    return array if array.dtype == bool else array.astype(float, copy=False)


class _Evaluator:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.values = workspace.values
        self.structs: set[Path] = set()
        self.cells = 0
        self.line = 1
        self.extents: list[int] = []  # what `end` means in the indices under evaluation

    def run(self, statements: list[Node]) -> bool:
        """Run the statements; False if one of them was `return`."""
        for statement in statements:
            self.line = statement.line
            try:
                if not self.execute(statement):
                    return False
            except (ValueError, OverflowError):
                raise self.error("the sizes of these values do not fit together") from None
        return True

    def execute(self, statement: Node) -> bool:
        if statement.kind == "assign":
            self.assign(*statement.parts)
        elif statement.kind == "unpack":
            self.unpack(*statement.parts)
        elif statement.kind == "define_constants":
            self.values.update({(name,): _matrix(value) for name, value in library.INDEX_CONSTANTS.items()})
        elif statement.kind == "if":
            for condition, body in statement.parts:
                truth = self.numbers(condition)
                if truth.size and truth.all():
                    return self.run(body)
        return statement.kind != "return"

    def unpack(self, names: list[str], source: Node) -> None:
        table = library.INDEX_FUNCTIONS.get(".".join(source.parts[0])) if source.kind == "reference" else None
        if table is None or len(names) > len(table):
            raise self.error(f"several names can only be assigned from {', '.join(library.INDEX_FUNCTIONS)}")
        self.values.update({(name,): _matrix(value) for name, value in zip(names, table.values(), strict=False)})

    def assign(self, path: Path, indices: list[Node] | None, source: Node) -> None:
        if path in self.structs:
            raise self.error(f"'{'.'.join(path)}' is a struct, and only its fields can be assigned")
        if indices is None:
            if source.kind == "reference" and source.parts[0] == ("struct",) and not source.parts[1]:
                return
            self.values[path] = self.value(source)
            self.structs.update(path[:length] for length in range(1, len(path)))
            rows = source.parts[0] if source.kind == "matrix" else []
            self.workspace.lines[path] = [line for line, _ in rows] or [source.line]
            return
        target = self.values.get(path)
        if not isinstance(target, np.ndarray) or len(indices) != 2:
            raise self.error("only rows and columns of an existing table can be assigned, as in table(rows, columns)")
        rows, columns = self.subscripts(indices, target.shape)
        if source.kind == "matrix" and not source.parts[0]:
            self.delete(path, [index.kind == "all" for index in indices], rows, columns)
            return
        value = self.numbers(source)
        shape = (max(target.shape[0], rows.max(initial=-1) + 1), max(target.shape[1], columns.max(initial=-1) + 1))
        self.spend(int(shape[0]) * int(shape[1]) + len(rows) * len(columns))
        grown = np.zeros(shape)
        grown[: target.shape[0], : target.shape[1]] = target
        if value.size != 1 and value.shape != (len(rows), len(columns)):
            if 1 not in value.shape or 1 not in (len(rows), len(columns)):
                raise ValueError
            value = value.reshape(len(rows), len(columns))
        grown[np.ix_(rows, columns)] = value
        self.values[path] = grown
        self.workspace.lines.setdefault(path, []).extend([self.line] * (shape[0] - target.shape[0]))

    def delete(self, path: Path, whole: list[bool], rows: Ints, columns: Ints) -> None:
        target = self.values[path]
        axis, chosen = (0, rows) if whole[1] else (1, columns)
        if not any(whole) or chosen.max(initial=-1) >= target.shape[axis]:
            raise self.error("only whole rows or columns that exist can be deleted")
        self.spend(target.size)
        self.values[path] = np.delete(target, chosen, axis)
        if axis == 0 and len(self.workspace.lines.get(path, ())) == len(target):
            self.workspace.lines[path] = np.delete(self.workspace.lines[path], chosen).tolist()

    def value(self, node: Node) -> Any:
        self.line = node.line
        match node.kind:
            case "number":
                return np.array([node.parts])
            case "string":
                return node.parts[0]
            case "reference":
                return self.reference(*node.parts)
            case "sign":
                operand = self.numbers(node.parts[1])
                return operand == 0 if node.parts[0] in "~!" else operand * (-1.0 if node.parts[0] == "-" else 1.0)
            case "chain":
                return self.chain(*node.parts)
            case "range":
                return self.range([node.parts[0], *(step for _, step in node.parts[1])])
            case "matrix":
                return self.matrix(node.parts[0])
            case "cell":
                return [
                    self.value(cell) if isinstance(cell, Node) else cell for _, row in node.parts[0] for cell in row
                ]
        raise self.error("':' stands only for all rows or columns of a table")

    def numbers(self, node: Node) -> Floats:
        return self.numeric(self.value(node))

    def numeric(self, value: Any) -> Floats:
        if not isinstance(value, np.ndarray):
            raise self.error("expected a number, found text")
        self.spend(value.size)
        return value

    def chain(self, first: Node, steps: list[tuple[str, Node | None]]) -> Any:
        left = self.value(first)
        for operator, operand in steps:
            if operand is None:
                left = left if isinstance(left, list) else self.numeric(left).T
                continue
            left, right = self.numeric(left), self.numbers(operand)
            scalars = {"*": left.size == 1 or right.size == 1, "/": right.size == 1, "^": left.size == right.size == 1}
            if not scalars.get(operator, True):
                raise self.error(f"'{operator}' between matrices is not supported; '.{operator}' works cell by cell")
            left = self.elementwise(library.OPERATORS[operator], left, right)
        return left

    def elementwise(self, function: Any, left: Floats, right: Floats) -> Floats:
        self.spend(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        return _matrix(function(left.astype(float), right.astype(float)))

    def range(self, nodes: list[Node]) -> Floats:
        start, *middle, stop = (float(self.numbers(node).item()) for node in nodes)
        (step,) = middle or [1.0]
        count = max(0, math.floor((stop - start) / step + 1e-10) + 1) if step else 0
        self.spend(count)
        return start + step * np.arange(count)[None, :]

    def matrix(self, rows: list[tuple[int, list[Any]]]) -> Any:
        table: list[Any] = []
        lines: list[int] = []
        logical = True
        for line, cells in rows:
            if isinstance(cells[0], Node):
                values = [self.value(cell) for cell in cells]
                if len(rows) == 1 and all(isinstance(value, str) for value in values):
                    self.spend(sum(map(len, values)))
                    return "".join(values)
                blocks = [value for value in map(self.numeric, values) if value.size]
                logical = logical and all(block.dtype == bool for block in blocks)
                added = list(np.hstack(blocks)) if blocks else []
                self.spend(20 * len(added))  # a row costs about as much as twenty cells
            else:
                added, logical = [cells], False
            table.extend(added)
            lines.extend([line] * len(added))
        if not table:
            return np.zeros((0, 0))
        widths = np.array([len(row) for row in table])
        usual = widths[np.bincount(widths)[widths].argmax()]
        for odd in np.flatnonzero(widths != usual)[:1]:
            raise MatlabError(lines[odd], f"this row has {widths[odd]} values where others in its table have {usual}")
        return np.array(table, dtype=bool if logical else float)

    def reference(self, path: Path, arguments: list[Node] | None) -> Any:
        name = ".".join(path)
        if path in self.values:
            return self.values[path] if arguments is None else self.select(self.values[path], arguments)
        if name == "end" and self.extents:
            return _matrix(self.extents[-1])
        if name in library.CONSTANTS and not arguments:
            return _matrix(library.CONSTANTS[name])
        if name not in library.UNARY and name not in library.FILLS:
            hint = "; is define_constants missing?" if name in library.INDEX_CONSTANTS else ""
            raise self.error(f"'{name}' is neither a table or number defined above nor a supported function{hint}")
        return self.call(name, [self.numbers(argument).astype(float) for argument in arguments or ()])

    def call(self, name: str, arguments: list[Floats]) -> Floats:
        if name in library.FILLS and arguments:
            sizes = [max(0, int(size)) for argument in arguments for size in argument.ravel()[:3]]
            rows, columns = sizes * 2 if len(sizes) == 1 else sizes
            self.spend(max(rows, 1) * max(columns, 1))
            return np.full((rows, columns), library.FILLS[name])
        if name in library.UNARY and len(arguments) == 1:
            return _matrix(library.UNARY[name](arguments[0]))
        if name in library.BINARY and len(arguments) == 2:
            return self.elementwise(library.BINARY[name], *arguments)
        if name == "size" and len(arguments) == 2 and arguments[1].item() in (1, 2):
            return _matrix(arguments[0].shape[int(arguments[1].item()) - 1])
        raise self.error(f"these arguments of '{name}' are not supported")

    def select(self, table: Any, indices: list[Node]) -> Floats:
        if not isinstance(table, np.ndarray) or len(indices) not in (1, 2):
            raise self.error("only tables of numbers can be indexed, with one or two indices")
        shape = table.shape if len(indices) == 2 else (table.size,)
        chosen = self.subscripts(indices, shape)
        for index, extent in zip(chosen, shape, strict=True):
            if index.max(initial=-1) >= extent:
                raise self.error(f"index {index.max() + 1} is beyond the table's size of {extent}")
        self.spend(math.prod(map(len, chosen)))
        if len(chosen) == 2:
            return table[np.ix_(*chosen)]
        cells = table[np.unravel_index(chosen[0], table.shape, order="F")] if table.size else np.zeros(0)
        return cells[None, :] if table.shape[0] == 1 and indices[0].kind != "all" else cells[:, None]

    def subscripts(self, indices: list[Node], shape: tuple[int, ...]) -> list[Ints]:
        subscripts = []
        for index, extent in zip(indices, shape, strict=True):
            self.extents.append(extent)
            chosen = np.arange(1, extent + 1) if index.kind == "all" else self.numbers(index).ravel(order="F")
            self.extents.pop()
            if chosen.dtype == bool:
                chosen = np.flatnonzero(chosen) + 1
            if not np.all((chosen >= 1) & (chosen <= MAX_COMPUTED_CELLS) & (chosen == np.floor(chosen))):
                raise self.error("an index must be a whole number from 1 up, within the table")
            subscripts.append(chosen.astype(np.intp) - 1)
        return subscripts

    def spend(self, cells: int) -> None:
        self.cells += cells
        if self.cells > MAX_COMPUTED_CELLS:
            raise self.error(f"the statements compute more than the limit of {MAX_COMPUTED_CELLS:,} cells")

    def error(self, cause: str) -> MatlabError:
        return MatlabError(self.line, cause)
