"""What jaxmal raises and warns, and the checks that many callers share."""

import difflib
import importlib
import math
import numbers
from collections.abc import Iterable
from types import ModuleType
from typing import Any


class JaxmalError(Exception):
    """A failure whose message tells the user the cause and the remedy."""


class InputError(JaxmalError, ValueError):
    """A mistake in a model, a value, an option or a file."""


class SolveError(JaxmalError, RuntimeError):
    """The input was sound, but no trustworthy answer could be computed."""


class JaxmalWarning(UserWarning):
    """Something that the reader of a result should know."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest real one."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.6)
    if nearest:
        return InputError(f"Unknown {kind} {name!r}. Did you mean {by_lower_case[nearest[0]]!r}?")
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return InputError(f"Unknown {kind} {name!r}. " + (f"Choose from: {listed}." if names else "There is none."))


def finite_number(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    return number


def positive_number(name: str, value: Any) -> float:
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0; got {number:g}.")
    return number


def whole_number(name: str, value: Any, least: int = 1) -> int:
    is_whole = isinstance(value, numbers.Real) and math.isfinite(value) and float(value).is_integer()
    if isinstance(value, bool) or not is_whole or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def parse_number(name: str, text: str) -> float:
    """A number as people type it, fractions such as 1/14 included."""
    numerator, slash, denominator = text.partition("/")
    try:
        return float(numerator) / float(denominator) if slash else float(text)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{name} must be a number, such as 0.07 or 1/14; got {text!r}.") from None


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f'{purpose} needs the "{extra}" extra. In your clone of jaxmal, run: pip install ".[{extra}]"'
        ) from error
