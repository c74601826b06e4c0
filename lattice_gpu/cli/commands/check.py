"""`lattice-gpu check`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Exit

from lattice_gpu.cli.flags import command
from lattice_gpu.cli.printing import print_written
from lattice_gpu.errors import InputError
from lattice_gpu.options.declaring import Flag, Group

_REPORT = Path("lattice-gpu-report.json")


@command()
def check(
    as_json: bool,
    full: Annotated[bool, Flag(Group.MEASURED, default=False)],
    backend: Annotated[str | None, Flag(Group.RESOURCES, "NAME")],
    out: Annotated[Path | None, Flag(Group.OUTPUT, "FILE")],
    force: bool,
) -> None:
    """Test and time each backend and device.

    Each is compared with exact values. The exit status is 1 if any is wrong or fails, or if the one
    named by --backend is unavailable.

    Args:
        full: Test and time each device for some minutes, and write a report.
        backend: Check only this backend: numpy, cupy, jax or reference. By default, all of them.
        out: The JSON report of `full`. By default, lattice-gpu-report.json.
    """
    from lattice_gpu.self_check.devices import Checker
    from lattice_gpu.self_check.quick import FAILED, UNAVAILABLE, WRONG, backends_to_check
    from lattice_gpu.self_check.report import report_text
    from lattice_gpu.storage import formats
    from lattice_gpu.storage.files import OVERWRITE_REMEDY, prepare_file, write_files

    names = backends_to_check(backend)
    if out is not None and not full:
        raise InputError("--out names the report of --full: add --full, or leave it out.")
    out = out or _REPORT
    if full:
        prepare_file(out)
        if out.exists() and not force:
            raise InputError(f"'{out}' exists. {OVERWRITE_REMEDY}")

    checker, entries = Checker(full, backend is not None, _print_step), []
    for name in names:
        for entry in checker.entries(name):
            entries.append(entry)
            if full:
                # After each device, so that an interruption leaves the ones before.
                write_files({out: report_text(entries, checker.drivers).encode()}, force=True)
            if not as_json:
                _print_entry(entry)
    if as_json:
        quick = {**formats.CHECK.header(), "backends": entries}
        print(report_text(entries, checker.drivers) if full else json.dumps(quick, indent=2))
    elif full:
        print_written([out])
    faults = (WRONG, FAILED) if backend is None else (WRONG, FAILED, UNAVAILABLE)
    if any(entry["status"] in faults for entry in entries):
        raise Exit(1)


def _print_step(step: str) -> None:
    print(step, file=sys.stderr, flush=True)


def _print_entry(entry: dict[str, Any]) -> None:
    detail = entry["reason"] or (
        f"{entry['updates_per_second']:.3g} site updates per second; "
        f"at worst {entry['worst_stderrs']:.1f} standard errors from exact"
    )
    print(f"{entry['backend']:<10} {entry['device'] or '-':<10} {entry['status']:<12} {detail}")
    scores = [one["stderrs"] for one in entry.get("comparisons", []) if one["value"] is None]
    if made := [score for score in scores if score is not None]:
        print(
            f"  {len(made)} comparisons with exact theory: at worst {max(made):.1f} standard "
            f"errors. Cases too costly for this device: {len(scores) - len(made)}."
        )
    for one in entry.get("comparisons", []):
        if one["value"] is not None:
            print(f"  In {one['case']}, {one['quantity']} is {one['value']:.3f}.")
    if stages := entry.get("figure_1_seconds"):
        print("  Figure 1, in seconds for 1,000 realisations:")
        for stage, seconds in stages.items():
            print(f"    {stage:<22} {seconds:8.3f}")
    sys.stdout.flush()
