"""From a file, a built-in name or a mapping to a flat table of keys, with overrides applied."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parch.case.keys import (
    BY_FIELD,
    CONSTANT,
    DERIVED,
    FIELD,
    KEYS,
    NAMED,
    PAPERS_METHOD,
    SECTIONS,
    SELECTORS,
    plain_key,
)
from parch.case.written import EVALUATED, HEADER, LOST
from parch.expressions import values
from parch.expressions.text import decode
from parch.support.errors import InputError, advice, naming, shown, suggestion

MAX_BYTES = 2**20
BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.toml"))}
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{0,99}"|'[^'\n]{0,99}')[ \t]*+){32}""")
_FIELDS = re.compile(r"^([ \t]*+\[?[ \t]*+)fields(?=[ \t]*+\.)", re.I | re.M)
_KAPPA = (
    "the gradient coefficient κ of other codes is ε² here, so set model.epsilon to its square "
    "root. parch's own method.kappa only stabilises the steps, and changes no physics"
)
_OTHER_CODES = dict.fromkeys(("model.kappa", "kappa", "model.κ", "model.kappa_c"), _KAPPA)


def locate(case: str) -> Path:
    """The path of a file with this name, or else of the built-in case."""
    built_in = BUILT_IN.get(values.word(case).replace("_", "-"))
    try:
        if Path(case).exists() and not Path(case).is_dir():
            return Path(case)
        if built_in is None and Path(case).is_dir():
            remedy = advice(
                f"parch {case}/case.toml --out {case}",
                f"parch.solve(parch.load_case({f'{case}/case.toml'!r}), out={case!r})",
            )
            raise InputError(f"{case} is a folder; to resume its run: {remedy}")
    except OSError as error:
        raise InputError(f"cannot read {shown(case)}: {error.strerror}") from None
    if built_in is None:
        raise InputError(f"there is no file or built-in case {case}; {suggestion(case, BUILT_IN)}")
    return built_in


def read_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES} bytes, the limit for a case file")
    text = decode(data).replace("\u00a0", " ")
    try:
        # One spelling keeps the fields in the file's order, which is that of their matrices.
        sections = _parse_toml(_FIELDS.sub(r"\1fields", text))
    except ValueError as error:
        raise InputError(f"{path}: {_explain(error, text)}") from None
    flat, evaluated = flatten(sections), sections.get(EVALUATED)
    is_lost = LOST in evaluated if isinstance(evaluated, dict) else text.startswith(HEADER.strip())
    has_constants = any(key.startswith(CONSTANT) for key in flat)
    return flat | ({LOST: True} if is_lost and has_constants else {})


def _parse_toml(text: str) -> dict[str, Any]:
    if _ENDLESS_KEY.search(text):  # tomllib takes quadratic time over those
        raise ValueError("a key has too many dots")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("lists or tables are nested too deeply") from None


def _explain(error: ValueError, text: str) -> str:
    position = re.search(r"at line (\d+)", str(error))
    if position is None and "end of document" not in str(error):
        return str(error)[:200]
    line = text.split("\n")[int(position[1]) - 1 if position else -1].strip()[:200]
    code = line.partition("#")[0]
    remedies = {
        r"=\s*[-+]?\d+,\d": "write decimals with a point, and lists in square brackets",
        r"[“”‘’]": "use straight quotes",
        r"\\": "write a path with / or in 'single quotes'",
        r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "put a digit on both sides of the point",
        r"""=\s*[^\s"'\[{]""": 'give each key once, and put text and formulas in "quotes"',
        r"": "write [section] and key = value, in TOML",
    }
    remedy = next(advice for pattern, advice in remedies.items() if re.search(pattern, code))
    return f"{str(error)[:200]} in {shown(line)}; {remedy}"


def flatten(sections: Mapping[str, Any]) -> dict[str, Any]:
    """{"grid": {"shape": …}} as {"grid.shape": …}."""
    flat: dict[str, Any] = {}
    others = {}
    for key, content in sections.items():
        if key == LOST:
            named = {LOST: content}
        elif plain_key(key).startswith(NAMED):
            named = {plain_key(key): content}
        elif f"{plain_key(key)}." in NAMED and isinstance(content, Mapping):
            named = {f"{plain_key(key)}.{name}": value for name, value in content.items()}
        else:
            named, others[key] = {}, content
        if twice := named.keys() & flat.keys():
            raise InputError(f"{min(twice)[:80]} is given twice; keep one")
        flat |= named
    for section, content in values.table(others).items():
        if section == EVALUATED:
            continue
        if section in KEYS:
            flat[section] = content
            continue
        if not isinstance(content, Mapping):
            raise _unknown(section, content)
        if section not in SECTIONS:
            remedy = suggestion(section, SECTIONS)
            raise InputError(f"the section [{section[:40]}] is unknown; {remedy}")
        with naming(section, content):
            flat |= {f"{section}.{key}": value for key, value in values.table(content).items()}
    flat.pop("model.fingerprint", None)  # a run's case.toml has it for a potential from Python
    for key, value in flat.items():
        if key not in KEYS and key != LOST and not key.startswith(NAMED):
            raise _unknown(key, value)
        if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
            raise InputError(f"{key} = {shown(value)}: this is not UTF-8; save the file as UTF-8")
    return flat


def _unknown(key: str, value: Any) -> InputError:
    elsewhere = [name for name in KEYS if name.endswith("." + key.rpartition(".")[2])]
    section, dot, rest = key.partition(".")
    if key in _OTHER_CODES:
        remedy = _OTHER_CODES[key]
    elif elsewhere:
        remedy = f"did you mean {elsewhere[0]}?"
    elif dot and section in SECTIONS:  # compare the keys without their common section
        prefix = section + dot
        neighbours = (name.removeprefix(prefix) for name in KEYS if name.startswith(prefix))
        remedy = suggestion(rest, neighbours, prefix)
    else:
        remedy = suggestion(key, KEYS)
    return InputError(f"{key[:80]} = {shown(value)}: this key is unknown; {remedy}")


def parse_override(argument: str) -> tuple[str, Any]:
    """SECTION.KEY=VALUE. A value that is not TOML is taken as text, so it needs no quotes."""
    key, equals, written = argument.partition("=")
    if not equals:
        raise InputError(f"--set {shown(argument)}: write SECTION.KEY=VALUE, as in time.end=100")
    written = written.strip()
    try:
        parsed = _parse_toml(f"value = {written}")
        if len(parsed) == 1 and ("#" not in written or written[0] in "\"'"):
            return key, parsed["value"]
    except ValueError:
        if written.startswith("[") and written.endswith("]"):  # such as [2*pi, pi]
            return key, written[1:-1].split(",")
    return key, written


def override(flat: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Apply overrides. A new choice drops the keys that belonged to the old one."""
    flat = dict(flat)
    changes: dict[str, Any] = {}
    for key, value in overrides.items():
        changes |= flatten({key: value}) if key in SECTIONS else {plain_key(key): value}
    for section, selector in SELECTORS.items():
        if selector in changes and _chosen(selector, changes) != _chosen(selector, flat):
            owned = [n for n, key in KEYS.items() if key.only_for and n.startswith(section + ".")]
            flat = {name: value for name, value in flat.items() if name not in owned}
    for key in changes:
        if key.startswith(FIELD) and key.endswith(".initial.kind"):  # a new kind of start too
            name = key.rsplit(".", 2)[0]
            flat[name] = _with_entry(flat.get(name), ["initial"], {})
    for key, value in changes.items():
        name, inner = ".".join(key.split(".")[:2]), key.split(".")[2:]
        if not (name in KEYS or name.startswith(NAMED)) or len(inner) > 3:
            raise _unknown(key, value)
        with naming(key, value):
            if name in BY_FIELD and inner:
                flat[name] = _with_named_entry(name, flat.get(name), inner, value)
            else:
                flat[name] = _with_entry(flat.get(name), inner, value)
    return {name: value for name, value in flat.items() if value is not None}


def _chosen(selector: str, flat: Mapping[str, Any]) -> Any:
    value = flat.get(selector, KEYS[selector].default or PAPERS_METHOD)
    return re.sub(r"[\W_]", "", value.lower()) if isinstance(value, str) else id(value)


def _with_named_entry(key: str, table: Any, path: list[str], value: Any) -> dict[str, Any]:
    """Like `_with_entry`, for a table whose names keep their letter case."""
    entries, (name, *inner) = dict(table) if isinstance(table, Mapping) else {}, path
    own = entries.get(name)
    own = {"formula": own} if key == DERIVED and isinstance(own, str) else own
    entries[name] = _with_entry(own, inner, value)
    return {name: entry for name, entry in entries.items() if entry is not None}


def _with_entry(table: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    entries = values.table(table) if isinstance(table, Mapping) else {}
    entries[path[0]] = _with_entry(entries.get(path[0]), path[1:], value)
    return {key: entry for key, entry in entries.items() if entry is not None}
