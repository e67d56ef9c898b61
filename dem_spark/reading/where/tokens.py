"""The words, values and signs of Spark SQL."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

_TOKEN = re.compile(
    r"""(?P<space>\s+|--[^\n]*|/\*.*?(?:\*/|\Z))
    |(?P<raw>[rR](?:'[^']*'|"[^"]*"))
    |(?P<bytes>[xX]'[^']*')
    |(?P<text>'(?:[^'\\]|\\.|'')*'|"(?:[^"\\]|\\.|"")*")
    |(?P<quoted>`(?:[^`]|``)*`)
    |(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?(?:bd|[lsydf])?(?!\w))
    |(?P<word>\w+)
    |(?P<sign><=>|<>|!=|==|<=|>=|\|\||->|::|<<|>>>?|.)""",
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "0": "\0", "b": "\b", "%": "\\%", "_": "\\_"}


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def tokenize(text: str) -> list[Token]:
    tokens = (Token(str(m.lastgroup), m[0], *m.span()) for m in _TOKEN.finditer(text))
    return [*(token for token in tokens if token.kind != "space"), Token("end", "", 0, 0)]


def words_of(text: str) -> tuple[str, ...]:
    tokens = tokenize(text)
    return tuple(
        name_of(token)
        for token, after in pairwise(tokens)
        if token.kind in ("word", "quoted") and after.text != "("
    )


def name_of(token: Token) -> str:
    return token.text[1:-1].replace("``", "`") if token.kind == "quoted" else token.text


def value_of(token: Token) -> str:
    if token.kind == "raw":
        return token.text[2:-1]

    def unescaped(escape: re.Match[str]) -> str:
        if escape[1]:
            return chr(int(escape[1], 16))
        return _ESCAPES.get(escape[2], escape[2]) if escape[2] else escape[0][0]

    return re.sub(rf"\\u([0-9a-fA-F]{{4}})|\\(.)|{token.text[0] * 2}", unescaped, token.text[1:-1])
