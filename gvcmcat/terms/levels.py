"""From labels of any dtype to integer codes. The only place where that happens."""

import datetime
import math
from collections.abc import Iterable, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat import _limits
from gvcmcat._messages import show, suggest
from gvcmcat._typing import Ints, Mask
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.terms.twins import warn_of_twins
from gvcmcat.terms.variable import Variable, read_number, to_days

#: The codes of a missing value, and of a label that is no level.
MISSING, UNSEEN = -1, -2
MISSING_LABEL = "(missing)"


@dataclass(frozen=True, eq=False)
class Levels:
    """The labels of a factor's levels, in order.

    With `has_missing`, the last level stands for missing values.
    """

    labels: tuple[Any, ...]
    has_missing: bool = False

    def __len__(self) -> int:
        return len(self.labels)

    @classmethod
    def learn(
        cls,
        variable: Variable,
        declared: Iterable[Any] | None = None,
        *,
        ordered: bool = False,
    ) -> "Levels":
        """The levels `declared` here or in C(), else a Categorical's, else by value.

        With `ordered`, text has an order only if it is declared or spells numbers.
        """
        values = variable.series()
        if declared is None and variable.coding and variable.coding[1] is not None:
            try:
                return cls.learn(variable, variable.coding[1])
            except (DataError, OptionError) as error:
                variable.warn_once("C", f"The levels= of C() are ignored. {error}")
        advice = f"Bin it, as in ord({variable.name}, bins=100)."
        listed = len(declared) if isinstance(declared, Sized) else 0
        count = max(len(variable.distinct[1]), listed)
        _limits.check_size(variable.name, count, _limits.LEVELS, "levels", advice)
        found = natives(variable.distinct[1])
        infinite = [v for v in found if isinstance(v, float) and math.isinf(v)]
        if infinite:
            raise DataError(
                f"{variable.name} is infinite ({show(infinite)}) in some rows. Correct "
                "these values, or set them to NaN to have the rows dropped."
            )
        if declared is not None:
            return cls._declared(variable, declared, found)
        warn_of_twins(variable, found, label_text)
        if variable.is_categorical() and (values.cat.ordered or not ordered):
            return cls(tuple(found))
        return cls(
            tuple(_in_order(variable.name, found) if ordered else _sorted(found))
        )

    @classmethod
    def _declared(
        cls, variable: Variable, declared: Iterable[Any], found: list[Any]
    ) -> "Levels":
        if isinstance(declared, str | set | frozenset) or not np.iterable(declared):
            raise OptionError(
                f"levels= for {variable.name} must be a list of labels in their "
                f"order, not {declared!r}."
            )
        labels = [native(label) for label in declared]
        if any(pd.isna(label) is True for label in labels):
            raise OptionError(
                f"levels= for {variable.name} lists a missing value. Leave it out; "
                'missing="level" makes a level of missing values.'
            )
        # The data's own labels keep their type.
        own = {_key(label): label for label in found}
        levels = cls(tuple(own.get(_key(label), label) for label in labels))
        if len(levels._positions) < len(labels):
            raise OptionError(f"levels= for {variable.name} repeats a label: {labels}.")
        unseen = levels.unseen(variable)
        if unseen:
            raise DataError(
                f"{variable.name} holds {show(unseen)}, which levels= does not list. "
                "Add them to levels=, or correct the data."
            )
        return levels

    def with_missing(self) -> "Levels":
        """These levels, and one for missing values."""
        label = MISSING_LABEL
        while label in self._positions:
            label = f"({label})"
        return replace(self, labels=(*self.labels, label), has_missing=True)

    def find(self, label: Any) -> int:
        """The code of a label, or UNSEEN. Failing its value, its text is matched."""
        code = self._positions.get(_key(label))
        if code is None:
            spellings = self._spellings[not isinstance(label, str)]
            code = spellings.get(_spelling(label))
        return UNSEEN if code is None else code

    def named(self, name: Any) -> int:
        """The code of the level that a user means, or UNSEEN.

        Besides its label, that may be its text in a summary. An interval also goes by
        a value inside it, or by the text of the fused intervals that it begins.
        """
        code = self.find(native(name))
        if code != UNSEEN:
            return code
        texts = {label_text(label): code for code, label in enumerate(self.labels)}
        if label_text(native(name)) in texts:
            return texts[label_text(native(name))]
        bins = {c: v for c, v in enumerate(self.labels) if isinstance(v, pd.Interval)}
        if ends := _ends(label_text(native(name))):
            own = {code: _ends(label_text(label)) for code, label in bins.items()}
            if any(ends[1:] == found[1:] for found in own.values()):
                return next((c for c, e in own.items() if ends[:1] == e[:1]), UNSEEN)
        for code, label in bins.items():
            like = native(label.right)
            low, high = place(native(label.left), like), place(like, like)
            if place(native(name), like) in pd.Interval(low, high, label.closed):
                return code
        return UNSEEN

    def encode(self, variable: Variable, strict: bool = True) -> Ints:
        """Each row's code. With `strict`, a label that is no level is an error."""
        codes = self._codes(variable)
        if strict and (codes == UNSEEN).any():
            unseen = self.unseen(variable)
            words = [label for label in self.labels if isinstance(label, str)]
            hint = suggest(unseen[0], words) or f"It knows {show(self.labels)}."
            raise unseen_error(variable.name, unseen, hint, '"nan" or "reference"')
        return codes

    def unseen(self, variable: Variable) -> list[Any]:
        """The labels in some row that are no level."""
        return [v for v in natives(variable.occurring()) if self.find(v) == UNSEEN]

    def present(self, variable: Variable) -> Mask:
        """Which levels occur in some row."""
        codes = self._codes(variable)
        return np.bincount(codes[codes >= 0], minlength=len(self)) > 0

    def with_rows(self, variable: Variable) -> "Levels":
        """Only the levels that occur in some row."""
        return Levels(tuple(compress(self.labels, self.present(variable))))

    def text(self, code: int) -> str:
        return label_text(self.labels[code])

    def span(self, first: int, last: int) -> str:
        """The words for a run of neighbouring levels."""
        low, high = self.labels[first], self.labels[last]
        if isinstance(low, pd.Interval) and isinstance(high, pd.Interval):
            return _interval_text(low, high)
        if first == last:
            return self.text(first)
        between = ", " if last == first + 1 else " .. "
        return f"{self.text(first)}{between}{self.text(last)}"

    def _codes(self, variable: Variable) -> Ints:
        codes, found = variable.distinct
        missing = len(self) - 1 if self.has_missing else MISSING
        table = [*map(self.find, natives(found)), missing]
        return np.array(table, dtype=np.min_scalar_type(-len(self) - 2))[codes]

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {_key(label): code for code, label in enumerate(self.labels)}

    @cached_property
    def _spellings(self) -> dict[bool, dict[Any, int | None]]:
        """For labels that are text and for the others: spelling to code."""
        tables: dict[bool, dict[Any, int | None]] = {True: {}, False: {}}
        for code, label in enumerate(self.labels):
            table, spelling = tables[isinstance(label, str)], _spelling(label)
            table[spelling] = None if spelling in table else code
        return tables


def unseen_error(name: str, labels: Any, hint: str, policies: str) -> DataError:
    return DataError(
        f"{name} has levels that the model has not seen: {show(labels)}. {hint} To go "
        f'on anyway, pass unseen={policies}; predict also takes "average".'
    )


def native(label: Any) -> Any:
    """A label as a plain Python or pandas scalar."""
    if isinstance(label, np.datetime64):
        return pd.Timestamp(label)
    if isinstance(label, np.timedelta64):
        return pd.Timedelta(label)
    if isinstance(label, np.longdouble):
        return float(label)
    if isinstance(label, np.float32 | np.float16):
        return float(str(label))
    return label.item() if isinstance(label, np.generic) else label


def place(value: Any, like: Any) -> float:
    """Where `value` lies on the axis of labels that are `like` this one; else NaN.

    A time counts in days, as in `Variable.numbers`, and may be given as text.
    """
    if isinstance(like, datetime.date) and isinstance(value, datetime.date | str):
        try:
            time, zone = pd.Timestamp(value), pd.Timestamp(like).tz
        except ValueError:
            return math.nan
        if time.tz is None or zone is None:
            time = time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        return to_days(time)
    if isinstance(like, datetime.timedelta) and isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=1)
    if isinstance(like, datetime.time) and isinstance(value, datetime.time):
        return pd.Timedelta(value.replace(tzinfo=None).isoformat()).total_seconds()
    if isinstance(like, pd.Period) and isinstance(value, pd.Period):
        return value.ordinal if value.freq == like.freq else math.nan
    if not isinstance(like, float) and read_number(like) is None:
        return math.nan
    number = value if isinstance(value, float) else read_number(value)
    return math.nan if number is None else number


def label_text(label: Any) -> str:
    """A label as a reader would write it."""
    if isinstance(label, pd.Interval):
        return _interval_text(label, label)
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    if isinstance(label, tuple):
        return f"({', '.join(map(label_text, label))})"
    if isinstance(label, float) and label.is_integer() and abs(label) < 1e15:
        return str(int(label))
    return str(label)


def _ends(text: str) -> list[Any]:
    """The two ends in an interval's text, as numbers if they spell any; else none."""
    ends = [end.strip() for end in text.strip()[1:-1].split(",")]
    if len(ends) != 2 or text.strip()[0] not in "([":
        return []
    return [end if read_number(end) is None else read_number(end) for end in ends]


def _interval_text(first: pd.Interval, last: pd.Interval) -> str:
    def end(value: Any) -> str:
        short = isinstance(value, float) and not value.is_integer()
        return f"{value:.7g}" if short else label_text(native(value))

    left = "[" if first.closed_left and first.left != -np.inf else "("
    right = "]" if last.closed_right and last.right != np.inf else ")"
    return f"{left}{end(first.left)}, {end(last.right)}{right}"


def natives(values: pd.Index) -> list[Any]:
    narrow = values.dtype.kind == "f" and values.dtype.itemsize < 8
    return [native(v) for v in (values.to_numpy("f4") if narrow else values.tolist())]


def _key(label: Any) -> Any:
    """What makes two labels the same level: 1 and 1.0 are, as are equal dates."""
    if isinstance(label, datetime.date):
        return pd.Timestamp(label)
    return label


def _spelling(label: Any) -> Any:
    if isinstance(label, str):
        whole = label.strip().isdecimal()
        number = int(label) if whole else read_number(label)
        return label if number is None else number
    if isinstance(label, Real | Integral) and not isinstance(label, bool):
        return label
    return str(label) if isinstance(label, pd.Interval) else label_text(_key(label))


def _sorted(labels: list[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=lambda label: (type(label).__name__, str(label)))


def _in_order(name: str, labels: list[Any]) -> list[Any]:
    if len(labels) < 2 or not any(isinstance(v, str | bytes) for v in labels):
        return _sorted(labels)
    numbers = [read_number(label) for label in labels]
    if None not in numbers:
        return [labels[i] for i in np.argsort(np.array(numbers), kind="stable")]
    words = [label for label, number in zip(labels, numbers) if number is None]
    raise DataError(
        f"The levels of {name} have no order that can be told from {show(words)}. "
        f"List them, as in ord({name}, levels=[...]), or make the column an ordered "
        "Categorical."
    )
