"""Reading a recipe, and finding what is wrong with it before any instrument is touched."""

import hashlib
import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from apdbench._recipe.consistency import problems
from apdbench._recipe.schema import VERSION, Recipe
from apdbench._storage import PathLike
from apdbench.analysis._core import Finding, InputError, check_version
from apdbench.instrument._files import decode_text, looks_like_text

_LARGEST_FILE = 1_000_000
_MOST_PROBLEMS = 12
_SYNTAX_ADVICE = {
    r"[“”„‘’]": "use straight quotes",
    r'".*\\': "put a path with backslashes in single quotes",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in small letters",
    r"=\s*[+-]?\d+,\d+\s*(#|$)": "write numbers with a decimal point",
    r"^\s*\[steps\]": "write [[steps]], with two brackets",
    r"[=\[,]\s*[+-]?(\d[\d.]*\s*)?[^\W\d]|\d\s*%": 'put text and units in quotes, like "5 kΩ"',
}
_EXPECTED = {
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "list_type": "a list in [ ], or for steps [[steps]]",
    "dict_type": "a table",
    "model_type": "a table",
}
_WHY_NEEDED = dict.fromkeys(
    ("min", "max", "max_step", "safe"),
    "a control must state min, max, max_step and safe, since a wrong value can destroy the APD",
)


@dataclass(frozen=True)
class RecipeFile:
    """``fingerprint`` changes with what the recipe says, not with its comments or encoding."""

    path: Path
    text: str
    recipe: Recipe
    fingerprint: str
    warnings: tuple[str, ...]


def load_recipe(path: PathLike) -> RecipeFile:
    path = Path(path)
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path") from error
    if len(data) > _LARGEST_FILE or (data and not looks_like_text(data[:4096])):
        raise InputError(f"{path} is not a recipe: give a TOML text file")
    warnings: tuple[str, ...] = ()
    try:
        text, warnings = _decode(data)
        document = _parse(text)
        recipe = validate(document)
    except InputError as error:
        text = "\n".join([f"{path}: {error}", *warnings])
        raise InputError(text, code=error.finding.code) from error
    meaning = json.dumps(document, sort_keys=True, default=str).encode()
    return RecipeFile(path, text, recipe, hashlib.sha256(meaning).hexdigest(), warnings)


def _decode(data: bytes) -> tuple[str, tuple[str, ...]]:
    try:
        return decode_text(data, legacy=False), ()
    except InputError:
        guess = "the recipe is not in Unicode and was read as Windows-1252: if letters look wrong"
        return decode_text(data), (Finding(f"{guess}, save it as UTF-8", "encoding-guessed"),)


def _parse(text: str) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            # Text pasted from a web page or an e-mail brings no-break spaces.
            return tomllib.loads(text.replace("\xa0", " "))
    except RecursionError:
        raise InputError("its lists are nested too deeply to be a recipe") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        advice = (tip for pattern, tip in _SYNTAX_ADVICE.items() if re.search(pattern, line))
        tip = "each key may stand once" if "overwrite" in str(error) else next(advice, "")
        raise InputError(
            f"not valid TOML: {error}, in {line.strip()[:80]!r}: {tip or 'write key = value'}"
        ) from error


def validate(document: Mapping[str, Any]) -> Recipe:
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"a recipe starts with the line: version = {VERSION}")
    check_version(version, VERSION, "recipe")
    try:
        recipe = Recipe.model_validate(document)
    except ValidationError as error:
        found = [line for each in error.errors() for line in _explain(each, document)]
        raise _listed(found) from None
    if found := list(problems(recipe)):
        raise _listed(found)
    return recipe


def _explain(problem: Mapping[str, Any], document: Mapping[str, Any]) -> list[str]:
    keys, place = list(problem["loc"]), []
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, InputError) and cause.finding.setting not in (None, *keys[-1:]):
        keys.append(cause.finding.setting)
    if len(keys) > 1 and keys[0] == "steps":
        step = document["steps"][keys[1]]
        action = f" ({step['action']})" if isinstance(step, dict) and "action" in step else ""
        keys, place = keys[2:], [f"step {keys[1] + 1}{action}"]
    if dotted := ".".join(key for key in keys if isinstance(key, str)):
        place.append(dotted)
    if problem["type"] == "missing":
        message = f"it is missing: {_WHY_NEEDED.get(keys[-1], 'add it')}"
    elif problem["type"] in _EXPECTED:
        message = f"expected {_EXPECTED[problem['type']]}, not {str(problem['input'])[:60]!r}"
    else:
        message = problem["msg"].removeprefix("Value error, ")
    return [": ".join([*place, line]) for line in message.split("\n")]


def _listed(found: Iterable[str]) -> InputError:
    lines = list(dict.fromkeys(found))
    if len(lines) == 1:
        return InputError(lines[0])
    return InputError("\n  ".join([f"{len(lines)} problems", *lines[:_MOST_PROBLEMS]]))
