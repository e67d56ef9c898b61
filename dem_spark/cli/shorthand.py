"""The short forms in which a flag writes a list or a map, such as age=60,70."""

from __future__ import annotations

import re
from typing import Any

from dem_spark.cli.repeats import by_column
from dem_spark.errors import DemError
from dem_spark.outcomes.catalog import KINDS
from dem_spark.outcomes.time.keys import LENGTH, TIMES, is_unset
from dem_spark.settings.catalog import SETTINGS
from dem_spark.study.yaml_text import parse_yaml

LISTS = ("covariates", "by", "describe", "verbatim", "na", "outcomes", "eligible_until")

_MAPS = ("bins", "within", "groups", "labels", "reference")
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}")
_WORDS = "|".join(form for kind in KINDS for form in kind.forms if form.isalpha())
_KEYS = "|".join(key for kind in KINDS for key in kind.readers)
_FIRST_KEYS = "|".join(next(iter(kind.readers)) for kind in KINDS if kind.readers)
_KEYED = re.compile(rf"([^=]*;)?\s*({_KEYS})\s*:")
_LIST_KEYS = {key for kind in KINDS for key in kind.list_keys}
_LAST_KEY = re.compile(r"[=;]\s*(\w+)\s*:[^;]*$")
_OUTCOME = re.compile(rf"=(?=\s*(?:(?:{_WORDS})\s*$|\w+\s*:|\{{))", re.IGNORECASE)


def flag_value(key: str, given: list[str]) -> Any:
    """The setting, from all the words that followed its flag."""
    if key == "input":
        return given
    if key == "follow_up":
        return _follow_up(given)
    items: list[Any] = []
    for text in given:
        # Each entry of `relax` is a round, and so counts even if it repeats an earlier one.
        items += [item for item in _items(key, text) if key == "relax" or item not in items]
    if key in _MAPS and all(isinstance(item, dict) for item in items):
        return by_column(key, items)
    return items


def _follow_up(given: list[str]) -> dict[str, Any]:
    """since:operated;until:moved,2022-12-31, or the same in YAML's brackets."""
    merged: dict[str, Any] = {}
    for text in given:
        keys = _assigned("follow_up", f"={text}", 0)[""]
        if not isinstance(keys, dict):
            raise DemError(
                f"--follow-up takes KEY:VALUE ({SETTINGS['follow_up'].help}), not '{text}'."
            )
        for name, value in keys.items():
            if merged.setdefault(name, value) != value:
                raise DemError(
                    f"--follow-up gives `{name}` twice. Give it once, with a list if need be."
                )
    return merged


def _items(key: str, text: str) -> list[Any]:
    if text.lstrip().startswith(("[", "{")) or key == "relax":
        parsed = parse_yaml(text, f"--{key}")
        return parsed if isinstance(parsed, list) else [parsed]
    if key == "na" and (part := re.match(r"[^=,]*\w[^=,]*=", _outside(text))):
        return [{text[: part.end() - 1].strip(): _words(text[part.end() :])}]
    if key in ("outcomes", "exposures"):
        return list(map(_outcome, _with_lists(_between_commas(text))))
    # Commas part the columns of age=2,operated=30, but not the decimals of bmi=0,5.
    if key in ("within", "reference") and all("=" in word for word in _words(text)):
        return [_recoding(key, word) for word in _words(text)]
    return _words(text) if key in LISTS else [_recoding(key, text)]


def _outside(text: str) -> str:
    """With what stands in brackets blanked: a header like `Event (choice=A, B)` is one name."""
    while (blanked := _BRACKETED.sub(lambda part: "#" * len(part[0]), text)) != text:
        text = blanked
    return text


def _words(text: str) -> list[str]:
    return [word.strip() for word in _between_commas(text)]


def _between_commas(text: str) -> list[str]:
    words, start = [], 0
    for part in _outside(text).split(","):
        words.append(text[start : start + len(part)])
        start += len(part) + 1
    return words


def _with_lists(words: list[str]) -> list[str]:
    """The comma of at:30,365 starts no new outcome. A space after it stays, as in at:1, 825."""
    joined: list[str] = []
    keyed = any(re.search(rf"[=;]\s*({_FIRST_KEYS})\s*:", word) for word in words)
    for typed in words:
        word = typed.strip()
        last_key = _LAST_KEY.search(_outside(joined[-1])) if joined else None
        if last_key and _continues(last_key[1], word.partition(";")[0].strip()):
            joined[-1] += f",{typed.rstrip()}"
        elif keyed and joined and _OUTCOME.search(joined[-1]) and _KEYED.match(word):
            raise DemError(
                f"In --outcomes, a comma starts the next outcome, and '{word}' is none. Join keys "
                "with ';', and repeat a key for a list: event:stroke;event:dead."
            )
        else:
            joined.append(word)
    return joined


def _continues(key: str, item: str) -> bool:
    """After a list of times, a name is the next outcome. After one of columns, it is another."""
    if key in TIMES:
        is_time = re.fullmatch(r"-?[\d.]+", item) or LENGTH.fullmatch(item)
        return bool(is_time or (key == "window" and is_unset(item)))
    return key in _LIST_KEYS and not _OUTCOME.search(item) and not _KEYED.match(item)


def _outcome(text: str) -> Any:
    """An = that no kind of outcome follows is part of the name."""
    outside = _outside(text)
    at = next((f.start() for f in _OUTCOME.finditer(text) if outside[f.start()] == "="), None)
    return text if at is None else _assigned("outcomes", text, at)


def _recoding(key: str, text: str) -> dict[str, Any]:
    outside = _outside(text)
    at = outside.rfind("=") if key in ("bins", "within") else outside.find("=")
    if at < 0:
        raise DemError(f"--{key} takes COLUMN=VALUE ({SETTINGS[key].help}), not '{text}'.")
    return _assigned(key, text, at)


def _assigned(key: str, text: str, at: int) -> dict[str, Any]:
    """age=60,70 or age=width:5 or nyha=mild:1,2;severe:3,4, or the same in YAML's brackets."""
    column, value = text[:at].strip(), text[at + 1 :].strip()
    if key == "reference" or (key == "labels" and not value.startswith("{")):
        return {column: value}
    if value.startswith(("[", "{")):
        return {column: parse_yaml(value, f"--{key}")}
    if ":" not in value:
        return {column: value}
    parts: dict[str, list[str]] = {}
    for part in value.split(";"):
        name, _, rest = part.partition(":")
        known = parts.setdefault(name.strip(), [])
        is_list = key == "groups" or (key != "bins" and name.strip() in _LIST_KEYS - set(TIMES))
        words = _words(rest) if is_list else [rest.strip()]
        known += [word for word in words if word not in known]
    return {column: {n: w if key == "groups" or len(w) > 1 else w[0] for n, w in parts.items()}}
