"""Consecutive realisations, reduced to what a result needs of them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.estimators.sums import Sums, add_sums

OBSERVED = "observed"
# Each field's individuals summed over the outputs, which show whether a term has changed.
TERM_CHECK = "term_check"


@dataclass(frozen=True)
class Piece:
    """The sums and the kept rows of consecutive realisations.

    `rows` has what is kept of each: "fields", "snapshots" for the first few, any `TERM_CHECK`,
    and what `observe` returned, under names that start with "observed".
    """

    span: range
    sums: Sums
    rows: dict[str, NDArray[Any]] = field(default_factory=dict)


def observed_among(rows: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    return {name: rows[name] for name in sorted(rows) if name.startswith(OBSERVED)}


def join_pieces(pieces: Sequence[Piece]) -> Piece:
    """Join pieces that follow one another into one."""
    if len({tuple(observed_among(piece.rows)) for piece in pieces}) > 1:
        raise InputError(
            "`observe` gave different names for different batches. Keep them the same."
        )
    names = {name for piece in pieces for name in piece.rows}
    return Piece(
        range(pieces[0].span.start, pieces[-1].span.stop),
        reduce(add_sums, (piece.sums for piece in pieces)),
        {name: np.concatenate([p.rows[name] for p in pieces if name in p.rows]) for name in names},
    )


def join_adjacent(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Yield the pieces in order, with each run of consecutive ones joined into one."""
    runs: list[list[Piece]] = []
    for piece in sorted(pieces, key=lambda piece: piece.span.start):
        if not runs or runs[-1][-1].span.stop != piece.span.start:
            runs.append([])
        runs[-1].append(piece)
    for run in runs:
        yield join_pieces(run) if len(run) > 1 else run[0]


def observed_dims(name: str, values: NDArray[Any]) -> tuple[str, ...]:
    return ("realisation", *(f"{name}_{axis}" for axis in range(1, values.ndim)))
