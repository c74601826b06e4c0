"""Consecutive realisations, reduced to what a result needs of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.estimators.sums import Sums, add_sums


@dataclass(frozen=True)
class Piece:
    """Consecutive realisations, reduced.

    `rows` has what is kept of each: "observed", "fields", and "snapshots" for the first few.
    """

    span: range
    sums: Sums
    rows: dict[str, NDArray[Any]] = field(default_factory=dict)


def join_pieces(pieces: Sequence[Piece]) -> Piece:
    """One piece from several that follow one another."""
    names = {name for piece in pieces for name in piece.rows}
    return Piece(
        range(pieces[0].span.start, pieces[-1].span.stop),
        reduce(add_sums, (piece.sums for piece in pieces)),
        {name: np.concatenate([p.rows[name] for p in pieces if name in p.rows]) for name in names},
    )
