"""The names of a case's [constants], which any of its formulas and numbers may use."""

import keyword
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from parch.expressions.formula import VARIABLES, WAVEVECTOR, Formula, as_parsed
from parch.support.errors import InputError

MAX_CONSTANTS = 200
MAX_CHAIN = 30  # the longest chain of constants that each use one defined later


class Constants(Mapping[str, Formula]):
    """The formulas of [constants] by name. Each is parsed at first use, so any order will do."""

    def __init__(self, written: Mapping[str, float | str], fields: Sequence[str] = ()) -> None:
        self.fields = tuple(fields)
        if len(written) > MAX_CONSTANTS:
            raise InputError(f"a case may have at most {MAX_CONSTANTS} constants")
        self._texts = {as_parsed(name): str(value) for name, value in written.items()}
        if len(self._texts) < len(written):
            raise InputError("[constants] has one name in two spellings; keep one")
        self._formulas: dict[str, Formula] = {}
        self._waiting: list[str] = []

    def __getitem__(self, name: str) -> Formula:
        name = as_parsed(name)
        if name not in self._formulas:
            if name in self._waiting:
                raise InputError(f"{name} depends on itself")
            if len(self._waiting) > MAX_CHAIN:
                raise InputError("put each constant after those that it uses")
            self._waiting.append(name)
            try:
                self._formulas[name] = Formula(
                    self._texts[name], VARIABLES + WAVEVECTOR + self.fields, self
                )
            finally:
                self._waiting.pop()
        return self._formulas[name]

    def __contains__(self, name: object) -> bool:
        return name in self._texts

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)

    @contextmanager
    def in_scope(self) -> Iterator[None]:
        """Make these names available to every number and formula that is read within the block."""
        token = _IN_SCOPE.set(self)
        try:
            yield
        finally:
            _IN_SCOPE.reset(token)


_IN_SCOPE: ContextVar[Constants] = ContextVar("constants")
_NONE = Constants({})


def constants_in_scope() -> Mapping[str, Formula]:
    return _IN_SCOPE.get(_NONE)


def check_name(name: str) -> None:
    """Refuse a constant's name that is reserved, or is not an identifier."""
    parsed = as_parsed(name)
    if parsed in (*VARIABLES, "φ", "pi") or keyword.iskeyword(parsed):
        raise InputError(f"the name {name} is taken; choose another")
    if not parsed.isidentifier():
        raise InputError("a name has letters, digits and _, and does not begin with a digit")
