"""Checking each of the backends' devices in a process of its own."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

from lattice_gpu.backends.choosing import driver_versions, list_devices
from lattice_gpu.errors import BackendError
from lattice_gpu.self_check.isolation import CrashError, Send, run_isolated
from lattice_gpu.self_check.quick import FAILED, UNAVAILABLE, Report, cause_of, check_device
from lattice_gpu.self_check.report import examine, full_entry


@dataclass
class Checker:
    """A quick or `full` check of devices. A `named` backend gets the full check even on the CPU."""

    full: bool
    named: bool
    step: Callable[[str], None]
    # The versions that the checked backends know of.
    drivers: dict[str, str] = field(default_factory=dict)

    def entries(self, backend: str) -> Iterator[dict[str, Any]]:
        """Yield a report entry for each of a backend's devices, even if the others fail."""
        entry, labels = self._check(backend, 0, [])
        yield entry
        for index in range(1, len(labels)):
            yield self._check(backend, index, labels)[0]

    def _check(
        self, backend: str, index: int, labels: list[str]
    ) -> tuple[dict[str, Any], list[str]]:
        latest: dict[str, Any] = {"labels": labels, "drivers": {}}

        def receive(kind: str, value: Any) -> None:
            latest[kind] = value
            if kind == "step":
                self.step(value)

        try:
            run_isolated(_check_here, (backend, index, self.full, self.named), receive)
            # A library may also end the process quietly, with a code of 0.
            ending = None if "finished" in latest else "exit code 0"
        except CrashError as error:
            ending = str(error)
        self.drivers |= latest["drivers"]
        labels, entry = latest["labels"], latest.get("entry")
        if entry is None:
            report = Report(backend, FAILED, labels[index] if index < len(labels) else None)
            entry = full_entry(report) if self.full else asdict(report)
        if ending:
            reason = f"The check crashed with {ending}. {entry['reason'] or ''}".strip()
            entry |= {"status": FAILED, "reason": reason}
        return entry, labels


def _check_here(send: Send, backend: str, index: int, full: bool, named: bool) -> None:
    """Check one device in this process, sending each result at once so that a crash loses none."""
    try:
        labels = list_devices(backend)
    except Exception as error:
        status = UNAVAILABLE if isinstance(error, BackendError) else FAILED
        labels, report = [], Report(backend, status, reason=cause_of(error))
    else:
        send("labels", labels)
    send("drivers", driver_versions())
    if labels:
        report = check_device(backend, index, labels[index])
    if full:
        for entry in examine(report, index, named, lambda step: send("step", step)):
            send("entry", entry)
    else:
        send("entry", asdict(report))
    send("finished", True)
