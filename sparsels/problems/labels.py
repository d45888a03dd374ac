"""Match labels by name. Files, pandas and xarray all go through `Axis`."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np

from sparsels.errors import InvalidProblem, warn
from sparsels.linalg.arrays import Indices

Labels: TypeAlias = Any  # a tuple of text, or a pandas Index

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,3})?", re.ASCII)
_INSTANT = re.compile(r"\d{4}-\d\d-\d\d[ t]\d\d:\d\d[\d:.]{0,10}(z|[-+]\d\d:\d\d)", re.ASCII)  # with its time zone
_LABEL_DIGITS = 12  # enough to tell measured positions apart, and few enough that 0.1 + 0.2 meets 0.3
_SHOWN = 3  # labels of each side in a message


class Axis:
    """The variables, or the rows of one matrix. The first input with labels sets their order.

    Labels that cannot be matched go by position, with a warning, and become other names for the same positions.
    A `strict` axis refuses them instead if there is any sign that the positions differ.
    """

    def __init__(self, *, strict: bool = False) -> None:
        self.known: list[tuple[str, Labels]] = []
        self.drops_others = False  # set by `keep_shared`
        self.strict = strict

    @property
    def labels(self) -> Labels | None:
        return self.known[0][1] if self.known else None

    def order(self, source: str, labels: Labels | None) -> Indices | None:
        """Where each entry of this axis stands among `labels`; None if they need no reordering."""
        if labels is None:
            return None
        for _, wanted in self.known:
            if wanted.equals(labels) if hasattr(wanted, "equals") else tuple(wanted) == tuple(labels):
                return None
            if self.drops_others or len(wanted) == len(labels):
                for key in (str, _meaning):
                    wanted_keys, keys = _keys(wanted, key), _keys(labels, key)
                    if wanted_keys == keys:
                        return None
                    if (order := _positions(wanted_keys, keys)) is not None:
                        return order
        if self.known:
            self._report_mismatch(source, labels)
        self.known.append((source, labels))
        return None

    def keep_shared(self, inputs: Sequence[tuple[str, Labels]]) -> None:
        """Narrow the axis to the labels that all `inputs` have, in the order of the first."""
        (first, labels), sources = inputs[0], " and ".join(dict.fromkeys(source for source, _ in inputs))
        shared = set.intersection(*(set(_keys(some, _meaning)) for _, some in inputs))
        if not shared:
            raise InvalidProblem(f"{sources} share no label: " + "; ".join(f"{s} has {_listed(n)}" for s, n in inputs))
        for source, some in inputs:
            if others := _outside(some, shared):
                warn(f"{source}: {len(others)} of {len(some)} labels are not shared, and left out: {_listed(others)}")
                self.drops_others = True
        if self.drops_others:
            self.known = [(first, tuple(label for label in labels if _meaning(str(label)) in shared))]

    def _report_mismatch(self, source: str, labels: Labels) -> None:
        reference, wanted = self.known[0]
        theirs, ours = _outside(wanted, set(_keys(labels, _meaning))), _outside(labels, set(_keys(wanted, _meaning)))
        unrelated = len(theirs) == len(wanted)
        if unrelated and (reference == "variable_names" or self._is_counter(wanted) or self._is_counter(labels)):
            return
        faults = [f"it has no entry named {_listed(theirs)}"] * bool(theirs)
        faults += [f"{reference} has none named {_listed(ours)}"] * bool(ours)
        repeated = [label for some in (labels, wanted) for label, n in Counter(map(str, some)).items() if n > 1]
        difference = ", and ".join(faults) or f"its labels {_listed(repeated or labels)} cannot be told apart"
        cause = f"{source}: {difference}, so it does not match {reference}"
        if self.strict and (not unrelated or len(wanted) != len(labels) or _look_shuffled(wanted, labels)):
            cure = "use the same labels in every file" if faults else "make them unique"
            raise InvalidProblem(f"{cause}; {cure}" + ", or pass --shared-labels" * (bool(faults) and not unrelated))
        if len(labels) not in (1, len(wanted)):
            raise InvalidProblem(f"{cause}; it has {len(labels)} entries, but needs {len(wanted)}")
        warn(f"{cause}; they are paired by position")

    def _is_counter(self, labels: Labels) -> bool:
        """pandas numbers unnamed rows from 0, and R, whose tables come as files, from 1."""
        firsts = (0, 1) if self.strict else (0,)
        return any(all(str(label) == str(k) for k, label in enumerate(labels, first)) for first in firsts)


def _keys(labels: Labels, key: Callable[[str], Hashable]) -> list[Hashable]:
    return [key(str(label)) for label in labels]


def _meaning(label: str) -> Hashable:
    """What is left of a label without its case and spacing; of a number or an instant, its value."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    if _INSTANT.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text.upper())
    if not _NUMBER.fullmatch(text):  # a midnight meets its date
        return text.removesuffix("00:00:00").removesuffix(" ") or text
    value = Decimal(text.replace(",", "."))
    return value if value == value.to_integral_value() else Decimal(f"{value:.{_LABEL_DIGITS}g}")


def _positions(wanted: list[Hashable], keys: list[Hashable]) -> Indices | None:
    """Where each wanted key stands, if each stands exactly once."""
    position = _single_positions(enumerate(keys))
    if len(set(wanted)) < len(wanted) or not all(key in position for key in wanted):
        return None
    return np.array([position[key] for key in wanted], dtype=np.intp)


def _single_positions(placed: Iterable[tuple[int, Hashable]]) -> dict[Hashable, int]:
    position: dict[Hashable, int] = {}
    for index, key in placed:
        position[key] = -1 if key in position else index
    return {key: index for key, index in position.items() if index >= 0}


def _outside(labels: Labels, meanings: Collection[Hashable]) -> list[str]:
    return [label for label in map(str, labels) if _meaning(label) not in meanings]


def _look_shuffled(first: Labels, second: Labels) -> bool:
    """Whether a fragment that marks one label on each side, as TP53 does in TP53.4, stands in different places.

    Numbers must pair off all the labels, or the two sides may just count from different starts.
    """
    here, there = (
        _single_positions((k, part) for k, label in enumerate(labels) for part in _fragments(str(label).casefold()))
        for labels in (first, second)
    )
    moved = [part for part, k in here.items() if there.get(part, k) != k]
    all_paired = len({k for part, k in here.items() if part in there}) == len(first)
    return any(all_paired or not str(part).isdigit() for part in moved)


def _fragments(label: str) -> set[str]:
    squeezed = re.sub(r"[\W_]", "", label)
    words = re.findall(r"[^\W_]+", label) + re.findall(r"[^\W\d_]+|[1-9]\d*", label)
    return {squeezed, squeezed[:3], *words}


def _listed(labels: Sequence[Any]) -> str:
    shown = ", ".join(repr(str(label)[:40]) for label in labels[:_SHOWN])
    return shown + (f" and {len(labels) - _SHOWN} more" if len(labels) > _SHOWN else "")
