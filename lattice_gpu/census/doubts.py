"""Stopping at what a table leaves in doubt, with flags that settle it."""

from collections.abc import Callable
from itertools import groupby, islice
from typing import Any

from lattice_gpu.census.choices import Choices, flags_of
from lattice_gpu.errors import InputError

_MOST_DOUBTS = 8


class Remedy:
    """The keywords that settle a doubt, in the case that is described."""

    def __init__(self, case: str, **options: Any) -> None:
        self.case, self.options = case, options


class Doubt(InputError):
    """An ambiguity in a table, with its remedies.

    The likeliest remedy is given first, or last if `reverse`. A None is passed over.
    """

    def __init__(self, problem: str, *remedies: Remedy | None, reverse: bool = False) -> None:
        offered = list(filter(None, remedies[::-1] if reverse else remedies))
        self.likeliest = offered[0].options if offered else None
        cases = [
            f"{case}:" + "".join(f"\n    {flags_of(one.options)}" for one in islice(same, 6))
            for case, same in groupby(offered, lambda one: one.case)
        ]
        super().__init__(f"{problem} {'\n'.join(cases)}".strip())


def stopping_once[T](read: Callable[[Choices], T], choices: Choices) -> T:
    """After a doubt, read on under its likeliest remedy, so that one stop names every doubt."""
    doubts, faults, assumed = list[str](), list[str](), Choices()
    while len(doubts) < _MOST_DOUBTS and not faults:
        try:
            result = read(choices)
        except InputError as error:
            if isinstance(error, Doubt) and error.likeliest:
                doubts.append(str(error))
                choices, assumed = (one.answered(error.likeliest) for one in (choices, assumed))
            else:
                faults.append(f"After that: {error}" if doubts else str(error))
        else:
            if not doubts:
                return result
            break
    if len(doubts) > 1:
        opening = (
            f"{len(doubts)} things are in doubt. Check each, since these flags take the first "
            f"remedy for them all:\n    {flags_of(vars(assumed))}"
        )
        doubts = [opening, *(f"{number}. {text}" for number, text in enumerate(doubts, 1))]
    raise InputError("\n\n".join(doubts + faults))
