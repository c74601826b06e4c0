"""Whether what is stored belongs to the run that is asked for."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.landscape import ALL_KNOWN
from lattice_gpu.landscapes.stored import Place
from lattice_gpu.options.declaring import defaults
from lattice_gpu.options.runs import SamplerOptions
from lattice_gpu.storage.files import OVERWRITE_REMEDY
from lattice_gpu.storage.journal import Journal
from lattice_gpu.storage.netcdf import ensemble_attributes, parts_folder, stored_place

_DIGESTED = {
    "community": "its species differ",
    "fit": "its fit or its clock's range differs",
    "initial": "its initial field differs",
    "known": "its map's known ground differs",
    "maps": "its maps differ",
    "landscape": "its landscape differs, in its habitat, edges, quality, rates or dates",
}
_PLANNED = {"plan", "steps"}


@dataclass(frozen=True)
class Run:
    """A run's length, and its `identity`, which two runs must share to be joined."""

    identity: dict[str, Any]
    realisations: int
    # The caller named no seed, so a stored run's will do.
    any_seed: bool = False
    # It changes no number, so the pieces of a run have none.
    place: Place | None = None

    @classmethod
    def of_result(cls, path: Path) -> Self:
        attributes = ensemble_attributes(path)
        identity, count = json.loads(attributes["identity"]), int(attributes["realisations"])
        return cls(identity, count, place=stored_place(path))

    def has_map_of(self, stored: Run) -> bool:
        """Say whether both runs have the same habitat and the same known ground."""
        names = ("landscape", "known")
        return all(self.identity.get(name) == stored.identity.get(name) for name in names)

    def continuing(self, stored: Run) -> Self:
        """Give this run, with its seed settled by the stored one."""
        if not self.any_seed:
            return self
        seed = stored.identity["seed"]
        return replace(self, identity=self.identity | {"seed": seed}, any_seed=False)

    def differences(self, stored: Run) -> list[str]:
        if ("maps" in stored.identity) != ("maps" in self.identity):
            return ["one of the two is a forecast"]
        # An option that is not recorded is at its default.
        usual = defaults(SamplerOptions) | {"community": None, "competition": 0, "known": ALL_KNOWN}
        wanted = usual | self.continuing(stored).identity
        found = usual | stored.identity
        changed = [name for name in wanted if found.get(name) != wanted[name]]
        if "community" in changed:
            changed = [name for name in changed if name not in ("b", "sigma")]
        # The plan follows from the rest, so it is news only when nothing else differs.
        differences = [
            _DIGESTED[name]
            if name in _DIGESTED and "sha256:" in f"{found.get(name)}{wanted[name]}"
            else f"{name} is {found.get(name)} there and {wanted[name]} here"
            for name in changed
            if name not in _PLANNED or set(changed) <= _PLANNED
        ]
        if self.place and stored.place and not differences:
            differences += self.place.differences(stored.place)
        if stored.realisations > self.realisations:
            differences.append(
                f"it has {stored.realisations} realisations, more than {self.realisations}"
            )
        return differences

    def differs_only_in(self, names: Iterable[str], stored: Run) -> bool:
        """Say whether the runs differ only in these options, and in what follows from them."""
        following = stored.identity.keys() & {*names, *_PLANNED, "dtype"}
        identity = self.identity | {name: stored.identity[name] for name in following}
        return not replace(self, identity=identity).differences(stored)

    def require_same(self, stored: Run, path: Path) -> None:
        if differences := self.differences(stored):
            raise InputError(
                f"'{path}' holds a different run: {'; '.join(differences)}. {OVERWRITE_REMEDY}"
            )


def latest_run(path: Path, finished: bool) -> Run | None:
    """Give the stored run that one at `path` would go on from, if that can be read."""
    try:
        *_, stored = stored_runs(path, finished)
    except ValueError:
        return None
    return stored


def stored_runs(path: Path, finished: bool = True) -> Iterator[Run]:
    """Yield the runs of the result at `path` and the pieces beside it, from their headers alone."""
    if finished and path.exists():
        try:
            result = Run.of_result(path)
        except InputError as error:
            raise InputError(f"{error} {OVERWRITE_REMEDY}") from error
        yield result
    for header in Journal(parts_folder(path)).headers():
        yield Run(header["identity"], header["span"][1])
