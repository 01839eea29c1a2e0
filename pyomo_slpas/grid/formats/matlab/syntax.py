"""Tokens as a tree of assignments and `if` blocks. Any other statement is refused."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyomo_slpas.grid.formats.matlab.scanner import MatlabError, Scanner, Token

MAX_NESTING = 64
_PRECEDENCE = {
    operator: level
    for level, operators in enumerate(("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./"))
    for operator in operators.split()
}
_SIGNS = ("-", "+", "~", "!")
_SEPARATORS = ("newline", ";", ",")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function")


class Node(NamedTuple):
    kind: str
    line: int
    parts: tuple[Any, ...] = ()


class Program(NamedTuple):
    outputs: list[str]  # empty for a script
    statements: list[Node]


def parse(text: str) -> Program:
    return _Parser(text).program()


class _Parser:
    def __init__(self, text: str) -> None:
        self.scanner = Scanner(text)
        self.depth = 0
        self.in_brackets = False

    @property
    def token(self) -> Token:
        return self.scanner.token

    def program(self) -> Program:
        self.skip(*_SEPARATORS)
        outputs = self.header() if self.take_word("function") else []
        statements = self.block()
        if outputs and (self.take_word("end") or self.take_word("endfunction")):
            self.skip(*_SEPARATORS)
        if self.token.kind != "eof":
            raise self.refusal(self.token)
        return Program(outputs, statements)

    def header(self) -> list[str]:
        outputs = self.names() if self.token.kind == "[" else [self.expect("name").text]
        self.expect("=")
        while self.token.kind not in ("newline", ";", "eof"):  # the name and arguments play no part
            self.scanner.advance()
        return outputs

    def block(self) -> list[Node]:
        statements = []
        self.skip(*_SEPARATORS)
        while self.token.kind != "eof" and not (self.token.kind == "name" and self.token.text in _BLOCK_ENDS):
            statements.append(self.statement())
            if self.token.kind not in (*_SEPARATORS, "eof"):
                raise self.unexpected("the end of the statement")
            self.skip(*_SEPARATORS)
        return statements

    def statement(self) -> Node:
        first = self.token
        if self.take_word("if"):
            return self.conditional(first.line)
        if self.take_word("return") or self.take_word("define_constants"):
            if self.take("("):
                self.expect(")")
            return Node(first.text, first.line)
        if first.kind == "[":
            names = self.names()
            self.expect("=")
            return Node("unpack", first.line, (names, self.expression()))
        if first.kind == "name":
            path = self.path()
            indices = self.arguments() if self.token.kind == "(" else None
            if self.take("="):
                return Node("assign", first.line, (path, indices, self.expression()))
        raise self.refusal(first)

    def conditional(self, line: int) -> Node:
        with self.nested(in_brackets=False):
            branches = [(self.expression(), self.block())]
            while self.take_word("elseif"):
                branches.append((self.expression(), self.block()))
            if self.take_word("else"):
                branches.append((Node("number", line, (1.0,)), self.block()))
        if not (self.take_word("end") or self.take_word("endif")):
            raise MatlabError(line, "this 'if' has no 'end'; is the file cut short?")
        return Node("if", line, tuple(branches))

    def names(self) -> list[str]:
        self.expect("[")
        names = []
        while not self.take("]"):
            names.append("~" if self.take("~") else self.expect("name").text)
            self.take(",")
        return names

    def path(self) -> tuple[str, ...]:
        path = [self.expect("name").text]
        while self.take("."):
            path.append(self.expect("name").text)
        return tuple(path)

    def expression(self, lowest: int = 0) -> Node:
        left = self.signed(self.power)
        while (level := self.operator_level()) >= lowest:
            steps = []
            while self.operator_level() == level:
                steps.append((self.scanner.advance().kind, self.expression(level + 1)))
            left = Node("range" if steps[0][0] == ":" else "chain", left.line, (left, steps))
        return left

    def operator_level(self) -> int:
        token = self.token
        # In [1 -2] the sign starts a new cell; in [1 - 2] and [1-2] it subtracts.
        if self.in_brackets and token.kind in ("+", "-") and token.spaced and not self.scanner.space_follows():
            return -1
        return _PRECEDENCE.get(token.kind, -1)

    def signed(self, operand: Any) -> Node:
        if self.token.kind not in _SIGNS:
            return operand()
        sign = self.scanner.advance()
        with self.nested(in_brackets=self.in_brackets):
            return Node("sign", sign.line, (sign.kind, self.signed(operand)))

    def power(self) -> Node:
        base = self.primary()
        steps = []
        while self.token.kind in ("^", ".^", "'", ".'"):
            operator = self.scanner.advance().kind
            steps.append((operator, None if "'" in operator else self.signed(self.primary)))
        return Node("chain", base.line, (base, steps)) if steps else base

    def primary(self) -> Node:
        token = self.token
        if self.take("number"):
            return Node("number", token.line, (float(token.text.lower().replace("d", "e")),))
        if self.take("string"):
            return Node("string", token.line, (token.text,))
        if token.kind == "name":
            path = self.path()
            called = self.token.kind == "(" and not (self.in_brackets and self.token.spaced)
            return Node("reference", token.line, (path, self.arguments() if called else None))
        if self.take("("):
            with self.nested(in_brackets=False):
                inner = self.expression()
            self.expect(")")
            return inner
        if token.kind in ("[", "{"):
            return self.table()
        raise self.unexpected("a value")

    def arguments(self) -> list[Node]:
        self.expect("(")
        arguments: list[Node] = []
        with self.nested(in_brackets=False):
            while not self.take(")"):
                if arguments:
                    self.expect(",")
                arguments.append(Node("all", self.token.line) if self.take(":") else self.expression())
        return arguments

    def table(self) -> Node:
        opening = self.scanner.advance()
        closing = "]" if opening.kind == "[" else "}"
        rows: list[tuple[int, list[Any]]] = []
        with self.nested(in_brackets=True):
            while self.skip("newline", ";") != closing:
                if self.token.kind == "eof":
                    raise MatlabError(
                        self.token.line,
                        f"the table opened on line {opening.line} is never closed; is the file cut short?",
                    )
                texts = self.scanner.text_rows() if closing == "}" else []
                rows.extend(texts or self.scanner.plain_rows() or [self.row(closing)])
        self.scanner.advance()
        return Node("matrix" if closing == "]" else "cell", opening.line, (rows,))

    def row(self, closing: str) -> tuple[int, list[Node]]:
        line, cells = self.token.line, []
        while True:
            cells.append(self.expression())
            separated = self.take(",") or self.token.spaced
            if self.token.kind in ("newline", ";", "eof", closing):
                return line, cells
            if not separated:
                raise self.unexpected("a space or a comma")

    @contextmanager
    def nested(self, *, in_brackets: bool) -> Iterator[None]:
        if self.depth >= MAX_NESTING:
            raise MatlabError(self.token.line, f"nesting is deeper than the limit of {MAX_NESTING}")
        outer, self.in_brackets = self.in_brackets, in_brackets
        self.depth += 1
        yield
        self.depth -= 1
        self.in_brackets = outer

    def skip(self, *kinds: str) -> str:
        while self.token.kind in kinds:
            self.scanner.advance()
        return self.token.kind

    def take(self, kind: str) -> bool:
        return self.token.kind == kind and bool(self.scanner.advance())

    def take_word(self, word: str) -> bool:
        return self.token.text == word and self.take("name")

    def expect(self, kind: str) -> Token:
        if self.token.kind != kind:
            raise self.unexpected("a name" if kind == "name" else f"'{kind}'")
        return self.scanner.advance()

    def unexpected(self, wanted: str) -> MatlabError:
        found = {"newline": "the end of the line", "eof": "the end of the file"}.get(self.token.kind)
        return MatlabError(self.token.line, f"expected {wanted}, found {found or repr(self.token.text[:40])}")

    def refusal(self, first: Token) -> MatlabError:
        shown = self.scanner.text[first.start : first.start + 60].split("\n")[0].strip()
        return MatlabError(first.line, f"unsupported statement {shown!r}: only assignments and 'if' blocks are read")
