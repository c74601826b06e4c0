"""Each way that quadrats' names could place them on a grid."""

import re

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.census.groups import Codes

Indices = NDArray[np.int64]


def possible_indices(labelled: list[tuple[Codes, list[str]]]) -> list[Indices]:
    """Give each way to turn the quadrats' names into two whole numbers for each row.

    The names are in two columns, or are like 0312, C12 or 3-12, or run from 1 to N.
    """
    if any((codes < 0).any() for codes, _ in labelled):
        return []
    if len(labelled) == 2:
        ranks = [_ranks(names) for _, names in labelled]
        if ranks[0] is None or ranks[1] is None:
            return []
        return [np.column_stack([ranks[0][labelled[0][0]], ranks[1][labelled[1][0]]])]
    codes, names = labelled[0]
    return [indices[codes] for indices in _from_names(names)]


def _from_names(names: list[str]) -> list[Indices]:
    pieces = [re.findall(r"[A-Za-z]+|[0-9]+", name) for name in names]
    if len({len(own) for own in pieces}) > 1:
        return []
    varying = [list(piece) for piece in zip(*pieces, strict=True) if len(set(piece)) > 1]
    if len(varying) == 1 and all(re.fullmatch(r"[0-9]{1,4}", text) for text in varying[0]):
        numbers = np.array(varying[0], np.int64)
        if np.ptp(numbers) + 1 == len(set(numbers.tolist())):
            return _from_a_run(numbers - numbers.min())
        # A spreadsheet drops the zero at the start of 0312.
        halves = np.divmod(numbers, 100 if numbers.max() > 99 else 10)
        varying = [list(map(str, half)) for half in halves]
    ranks = [rank for texts in varying if (rank := _ranks(texts)) is not None]
    if len(varying) != 2 or len(ranks) != 2:
        return []
    indices = np.column_stack(ranks)
    return [indices] if 2 * len(indices) >= np.prod(indices.max(axis=0) + 1) else []


def _from_a_run(numbers: Indices) -> list[Indices]:
    """Lay consecutive numbers in lines of each length that fits, all one way or there and back."""
    count, found = int(numbers.max()) + 1, []
    for length in (n for n in range(2, count + 1) if count % n == 0):
        line, along = np.divmod(numbers, length)
        found.append(np.column_stack([line, along]))
        found.append(np.column_stack([line, np.where(line % 2, length - 1 - along, along)]))
    return found


def _ranks(texts: list[str]) -> Indices | None:
    """Rank letters, which often skip I and O, or numbers in equal steps. Otherwise give None."""
    if all(re.fullmatch(r"[A-Za-z]", text) for text in texts):
        return np.unique([text.upper() for text in texts], return_inverse=True)[1]
    if not all(re.fullmatch(r"[0-9]{1,6}", text) for text in texts):
        return None
    distinct, ranks = np.unique(np.array(texts, np.int64), return_inverse=True)
    return ranks if len(set(np.diff(distinct).tolist())) <= 1 else None
