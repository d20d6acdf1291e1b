"""The three shapes of a model file: blocks, a queue, or a builder with its parameters."""

import inspect
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from mamlib.chain import Chain
from mamlib.chain.reading import block_name
from mamlib.errors import ModelError
from mamlib.files.document import check_keys, shown, table, unknown
from mamlib.files.matrices import SQUARE
from mamlib.files.values import Values, names_file, number
from mamlib.models import BUILDERS
from mamlib.queues import BMAP, MAP, PH, Queue

#: The keys of each shape. The first is the one that it must have.
SHAPES = (("blocks", "boundary", "time", "fill_diagonal"), ("queue",), ("model", "parameters"))
KEYS = ("format", *(key for keys in SHAPES for key in keys))

_LEVEL = r"\s*([+-]?[0-9]{1,18})\s*"
_KEY_FORMS = {
    "blocks": (re.compile(_LEVEL), "a level jump, such as -1, 0 or 1"),
    "boundary": (re.compile(f"{_LEVEL},{_LEVEL}"), 'two levels, from and to, such as "1,0"'),
}


def build(document: Mapping[str, Any], values: Values, overrides: dict[str, Any]) -> Chain | Queue:
    """The model that the keys of a file describe."""
    met = [next(k for k in keys if k in document) for keys in SHAPES if document.keys() & keys]
    if len(met) > 1:
        raise ModelError(
            f"'{met[0]}' and '{met[1]}' do not go together. A model file has [blocks], or "
            "[queue], or a model with its [parameters]."
        )
    if "blocks" in document:
        if overrides:
            raise ModelError(
                f"A file of blocks has no parameters to override; got {', '.join(overrides)}."
            )
        return _chain(document, values)
    if "queue" in document:
        return _queue({**_section(document, "queue"), **overrides}, values)
    if "model" in document:
        return _built(document["model"], _section(document, "parameters"), overrides)
    raise ModelError('There is no model here: give [blocks], or [queue], or model = "name".')


def check_placement(document: Mapping[str, Any]) -> None:
    """In TOML a key belongs to the table above it, which is easily overlooked."""
    for name, section in document.items():
        for key in section if isinstance(section, Mapping) else ():
            if key in ("format", "model") or (key in KEYS and name in _KEY_FORMS):
                raise ModelError(f"'{key}' is under [{name}]. Move it above the first [table].")


def _section(document: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    return table(document.get(name, {}), name)


def _chain(document: Mapping[str, Any], values: Values) -> Chain:
    fill = document.get("fill_diagonal", False)
    if not isinstance(fill, bool):
        raise ModelError(f"fill_diagonal must be true or false; got {shown(fill)}.")
    time, times = document.get("time"), ("continuous", "discrete")
    if time not in (None, *times):
        raise unknown(f"time {shown(time)}", str(time), times)
    given = _by_levels(document, "blocks")
    blocks: dict[int, Any] = {}
    shape = None
    # Blocks written out come first, since their shape settles doubts about those in files.
    for (jump,), value in sorted(given.items(), key=lambda item: names_file(item[1])):
        blocks[jump] = block = values.read(value, block_name(jump), shape or SQUARE)
        shape = shape or (block.shape if np.ndim(block) == 2 else None)
    boundary = _boundary(_by_levels(document, "boundary"), shape and shape[0], values)
    try:
        return Chain(blocks, boundary, time=time, fill_diagonal=fill)
    except ModelError as error:  # Its advice is in Python's spelling.
        advice = str(error).replace("fill_diagonal=True", "fill_diagonal = true")
        raise ModelError(advice.replace("or pass fill", "or set fill")) from None


def _boundary(given: dict[Any, Any], phases: int | None, values: Values) -> dict[Any, Any]:
    """The named blocks. What is known of the levels' sizes settles doubts about those in files."""
    # A level that climbs by the repeating blocks has their size.
    regular = {level for pair in given for level in pair} - {i for i, j in given if j > i}
    sizes, blocks = dict.fromkeys(regular, phases), {}
    for i, j in sorted(given, key=lambda pair: (names_file(given[pair]), pair[0] != pair[1])):
        shape = SQUARE if i == j and not sizes.get(i) else (sizes.get(i), sizes.get(j))
        blocks[i, j] = values.read(given[i, j], block_name((i, j)), shape)
        if np.ndim(blocks[i, j]) == 2:
            sizes[i], sizes[j] = blocks[i, j].shape
    return blocks


def _by_levels(document: Mapping[str, Any], name: str) -> dict[tuple[int, ...], Any]:
    """A table with its keys as whole numbers."""
    (pattern, meaning), section = _KEY_FORMS[name], _section(document, name)
    if name == "blocks" and not section:
        raise ModelError("[blocks] is empty. Give a block for each level jump, as in: 1 = [[2]]")
    keys: dict[tuple[int, ...], str] = {}
    for key in section:
        if not (match := pattern.fullmatch(key.replace("\N{MINUS SIGN}", "-"))):
            raise ModelError(f"A key of [{name}] is {meaning}; got {shown(key)}.")
        if (first := keys.setdefault(tuple(map(int, match.groups())), key)) != key:
            raise ModelError(f"[{name}] gives one block twice, as {first!r} and as {key!r}.")
    return {levels: section[key] for levels, key in keys.items()}


def _queue(keys: Mapping[str, Any], values: Values) -> Queue:
    check_keys(keys, ("arrivals", "service", "servers"), "in [queue]", ("arrivals", "service"))
    arrivals, service = (_process(keys[role], role, values) for role in ("arrivals", "service"))
    return Queue(arrivals, service, keys.get("servers", 1))


def _process(value: Any, role: str, values: Values) -> Any:
    if isinstance(value, PH | BMAP):  # from an override
        return value
    if isinstance(value, list) or names_file(value):
        raise ModelError(
            f"{role} must be a rate, {{ alpha = ..., T = ... }} or {{ D = [D0, D1, ...] }}; "
            f"got {shown(value)}."
        )
    if not isinstance(value, Mapping):
        return number(value, role)
    if "D0" in value or "D1" in value:
        raise ModelError(f"Give the matrices of {role} as one list: D = [D0, D1, ...].")
    check_keys(value, ("alpha", "T", "D"), f"in {role}", () if "D" in value else ("alpha", "T"))
    kind: Any
    if "D" not in value:
        T = values.read(value["T"], f"{role}.T", SQUARE)
        kind, parts = (
            PH,
            [_vector(value["alpha"], f"{role}.alpha", (*np.shape(T), 1)[0], values), T],
        )
    elif len(value) > 1:
        raise ModelError(f"{role} has either D, or alpha and T, but not both.")
    elif not isinstance(value["D"], list | tuple):
        raise ModelError(f"{role}.D must be a list [D0, D1, ...]; got {shown(value['D'])}.")
    else:
        D: list[Any] = []
        for k, block in enumerate(value["D"]):
            shape = D[0].shape if D and np.ndim(D[0]) == 2 else SQUARE
            D.append(values.read(block, f"{role}.D[{k}]", shape))
        kind, parts = (MAP, D) if len(D) == 2 else (BMAP, [D])
    try:
        return kind(*parts)
    except ModelError as error:
        raise ModelError(f"{role}: {error}") from None


def _vector(value: Any, name: str, size: int, values: Values) -> Any:
    """A file may hold a vector as a row or as a column."""
    for shape in [(1, size), (size, 1)] * names_file(value):
        with suppress(ModelError):
            if np.shape(found := values.read(value, name, shape)) == shape:
                return found
    return values.read(value, name)


def _built(name: Any, parameters: Mapping[str, Any], overrides: dict[str, Any]) -> Chain:
    if not isinstance(name, str):
        raise ModelError(
            f'model is the name of a builder, as in "on_off_queue"; got {shown(name)}.'
        )
    if name not in BUILDERS:
        raise unknown(f"model {shown(name)}", name, BUILDERS)
    known = inspect.signature(BUILDERS[name]).parameters
    required = [key for key, parameter in known.items() if parameter.default is parameter.empty]
    given = {**parameters, **overrides}
    check_keys(given, known, f"among the parameters of {name}", required)
    return BUILDERS[name](**{key: _parameter(value, key) for key, value in given.items()})


def _parameter(value: Any, name: str, in_list: bool = False) -> Any:
    """A parameter with its fractions worked out. The builder checks the rest."""
    if isinstance(value, list):
        return [_parameter(entry, f"{name}[{k}]", True) for k, entry in enumerate(value)]
    if type(value) is int:
        if abs(value) >= 2**63:
            raise ModelError(f"{name} is past the limit for a whole number, 2^63 - 1.")
        return value
    is_fraction = isinstance(value, str) and "/" in value
    if is_fraction or (in_list and not isinstance(value, tuple | np.ndarray)):
        return number(value, name)
    return value
