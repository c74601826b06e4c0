"""What a run has finished so far."""

from dataclasses import replace

from lattice_gpu.storage.pieces import Piece, join_adjacent


class Tally:
    """A run's finished pieces, added in any order. Those that meet are joined, to save memory."""

    def __init__(self) -> None:
        self.stretches: list[Piece] = []

    @property
    def done(self) -> int:
        return sum(len(stretch.span) for stretch in self.stretches)

    def overlaps(self, span: range) -> bool:
        return any(span.start < s.span.stop and s.span.start < span.stop for s in self.stretches)

    def add(self, piece: Piece) -> None:
        if self.overlaps(piece.span):
            raise RuntimeError(f"The realisations in {piece.span} would be counted twice.")
        piece = replace(piece, rows={n: rows for n, rows in piece.rows.items() if n != "fields"})
        self.stretches = list(join_adjacent([*self.stretches, piece]))

    def missing(self, realisations: int) -> list[range]:
        starts = [0, *(stretch.span.stop for stretch in self.stretches)]
        stops = [*(stretch.span.start for stretch in self.stretches), realisations]
        return [span for span in map(range, starts, stops, strict=True) if span]

    def whole(self, realisations: int) -> Piece:
        if [stretch.span for stretch in self.stretches] != [range(realisations)]:
            raise RuntimeError(f"The realisations in {self.missing(realisations)} were lost.")
        return self.stretches[0]
