"""The kinds of value that a setting can have. Each is read exactly, or refused with advice."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from tidebook.messages import limits
from tidebook.messages.errors import TidebookError
from tidebook.messages.text.wording import shown, suggestion
from tidebook.messages.units import Inexact, from_atoms, to_atoms


class BadSetting(TidebookError):
    """`setting` names the one at fault, or is None when several disagree."""

    def __init__(self, setting: str | None, message: str) -> None:
        super().__init__("BAD_PARAMETER", message)
        self.args = (setting, message)
        self.setting = setting


@dataclass(frozen=True)
class Quantity:
    """A number that the wire holds as value x `factor` x 10^`decimals`, from `low` to `high`.

    `unbounded` is what "none" stands for, where a setting allows it.
    """

    decimals: int = 0
    low: int = 0
    high: int = limits.MAX_AMOUNT
    unbounded: int | None = None
    factor: Fraction = Fraction(1)

    def read(self, name: str, value: Any) -> int:
        if self.unbounded is not None and (value is None or _word(value) == "none"):
            return self.unbounded
        if isinstance(value, int) and abs(value) > limits.MAX_AMOUNT:
            raise bad_value(name, value, "is out of range.")
        try:
            atoms = to_atoms(value, self.decimals, self.factor)
        except Inexact:
            raise bad_value(name, value, f"is too fine. {self._how_to_be_exact()}") from None
        except ValueError:
            example = '"1.5"' if self.decimals else "15"
            problem = f"is not a usable number. Write it like {example}, with no unit."
            raise bad_value(name, value, problem) from None
        if atoms < self.low:
            least = "above 0" if self.low else "0 or more"
            raise bad_value(name, value, f"is too small. It must be {least}.")
        if atoms > self.high:
            most = from_atoms(self.high // self.factor, self.decimals)
            raise bad_value(name, value, f"is too large. The most is {most:f}.")
        return atoms

    def _how_to_be_exact(self) -> str:
        if self.factor != 1:
            atom = from_atoms(1, self.decimals)
            return f"Times contract_size, it must be a multiple of {atom:f}: raise one of them."
        return f"Use at most {self.decimals} decimals." if self.decimals else "Use a whole number."


class Switch:
    def read(self, name: str, value: object) -> bool:
        if isinstance(value, bool):
            return value
        if _word(value) not in ("true", "false"):
            raise bad_value(name, value, "is neither true nor false.")
        return _word(value) == "true"


@dataclass(frozen=True)
class Choice:
    words: tuple[str, ...]

    def read(self, name: str, value: object) -> str:
        for word in self.words:
            if word.casefold() == _word(value):
                return word
        raise bad_value(name, value, f"is not known. {suggestion(_word(value), self.words)}")


Kinds: TypeAlias = dict[str, Quantity | Switch | Choice]
"""By the name of each setting."""


def check_names(
    settings: Mapping[str, object], kinds: Kinds, required: tuple[str, ...] = ()
) -> None:
    for name in settings:
        if name not in kinds:
            raise BadSetting(name, f"There is no setting {shown(name)}. {suggestion(name, kinds)}")
    for name in required:
        if name not in settings:
            raise BadSetting(name, f"{name} is required. Add it.")


def _word(value: object) -> str:
    return value.strip().casefold() if isinstance(value, str) else ""


def bad_value(name: str, value: object, problem: str) -> BadSetting:
    return BadSetting(name, f"{name} = {shown(value)} {problem}")
