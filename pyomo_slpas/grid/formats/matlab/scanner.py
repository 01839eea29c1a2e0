"""MATLAB text as tokens, with fast lanes for rows of plain numbers and of names."""

import re
from typing import NamedTuple


class MatlabError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class Token(NamedTuple):
    kind: str  # "number", "name", "string", "newline", "eof", or the operator itself
    text: str
    line: int
    spaced: bool  # inside brackets, white space before a token can separate cells
    start: int


_SPACE = r"[ \t\f\v\xa0\u202f]"
_SKIPPED = re.compile(rf"{_SPACE}*+(?:(?P<continued>\.\.\.[^\n]*+\n?)|(?P<comment>[%#][^\n]*+))?")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?(?![A-Za-z_0-9]|\.[0-9]))"
    r"|(?P<name>[A-Za-z][A-Za-z0-9_]*+)"
    r"|(?P<newline>\n)"
    r"|\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^()\[\]{},;:=<>&|~!']|\.(?![0-9])"
)
_STRINGS = {quote: re.compile(f"{quote}((?:[^{quote}\n]++|{quote}{quote})*+){quote}") for quote in "'\""}
_PLAIN_ROW = re.compile(r"([-+0-9.eE \t,]++)(?:;?[ \t]*+(?:%(?!\{)[^\n]*+)?(\n)|;)")
_TEXT_ROW = re.compile(r"[ \t]*+'([^'\n]*+)';?[ \t]*+\n")
_MISSING_CELL = re.compile(r",[ \t]*+,")
_OPERAND_ENDS = frozenset(("number", "name", ")", "]", "}", "'", ".'"))


class Scanner:
    """Holds one token of lookahead in `token`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.position = 0
        self.line = 1
        self.token = Token("newline", "", 1, False, 0)
        self.advance()

    def advance(self) -> Token:
        """Return the current token, and scan the next."""
        current = self.token
        spaced = self._skip_space()
        start, line = self.position, self.line
        first = self.text[start : start + 1]
        if not first:
            self.token = Token("eof", "the end of the file", line, spaced, start)
        elif first == '"' or (first == "'" and (spaced or current.kind not in _OPERAND_ENDS)):
            match = _STRINGS[first].match(self.text, start)
            if match is None:
                raise MatlabError(line, "this text has no closing quote")
            self.position = match.end()
            self.token = Token("string", match[1].replace(first * 2, first), line, spaced, start)
        else:
            match = _TOKEN.match(self.text, start)
            if match is None:
                word = re.split(r"[ \t\n;,]", self.text[start : start + 20])[0]
                raise MatlabError(line, f"cannot read {word!r}")
            self.position = match.end()
            self.line += match.lastgroup == "newline"
            self.token = Token(match.lastgroup or match[0], match[0], line, spaced, start)
        return current

    def space_follows(self) -> bool:
        return self.text[self.position : self.position + 1].isspace()

    def plain_rows(self) -> list[tuple[int, list[float]]]:
        """Take the rows from here on that hold only numbers, each with its line."""
        if self.token.kind not in ("number", "-"):
            return []
        rows = []
        position, line = self.token.start, self.token.line
        while (match := _PLAIN_ROW.match(self.text, position)) is not None:
            cells = match[1]
            if "," in cells:
                if _MISSING_CELL.search(cells):
                    break
                cells = cells.replace(",", " ")
            try:
                values = list(map(float, cells.split()))
            except ValueError:
                break
            if values:
                rows.append((line, values))
            position, line = match.end(), line + (match[2] is not None)
        if rows:
            self._resume(position, line)
        return rows

    def text_rows(self) -> list[tuple[int, list[str]]]:
        """Take the rows from here on that hold one quoted text, each with its line."""
        rows, position, line = [], self.token.start, self.token.line
        while (match := _TEXT_ROW.match(self.text, position)) is not None:
            rows.append((line, [match[1]]))
            position, line = match.end(), line + 1
        if rows:
            self._resume(position, line)
        return rows

    def _resume(self, position: int, line: int) -> None:
        self.position, self.line = position, line
        self.token = self.token._replace(kind="newline")
        self.advance()

    def _skip_space(self) -> bool:
        start = self.position
        while True:
            origin = self.position
            match = _SKIPPED.match(self.text, origin)
            assert match is not None
            self.position = match.end()
            if match["continued"]:
                self.line += 1
                continue
            if match["comment"] and (mark := _BLOCK_MARK.match(self.text, origin)) and mark[1] == "{":
                self._skip_block_comment(origin)
            return self.position > start

    def _skip_block_comment(self, start: int) -> None:
        depth = 0
        for mark in _BLOCK_MARK.finditer(self.text, start):
            depth += 1 if mark[1] == "{" else -1
            if depth == 0:
                self.position = mark.end()
                self.line += self.text.count("\n", start, self.position)
                return
        raise MatlabError(self.line, "this block comment is never closed")
