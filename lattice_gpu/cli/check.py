"""`lattice-gpu check`."""

import json
from dataclasses import asdict

from typer import Exit

from lattice_gpu.cli import flags as flag


def check(as_json: flag.Json = False) -> None:
    """Test each backend and device against exact values, and time it."""
    from lattice_gpu.self_check import WRONG, check_backends
    from lattice_gpu.storage import formats

    reports = check_backends()
    if as_json:
        listed = [asdict(report) for report in reports]
        print(json.dumps({**formats.CHECK.header(), "backends": listed}, indent=2))
    else:
        for report in reports:
            detail = report.reason or (
                f"{report.updates_per_second:.3g} site updates per second; "
                f"at worst {report.worst_stderrs:.1f} standard errors from exact"
            )
            print(f"{report.backend:<10} {report.device or '-':<10} {report.status:<12} {detail}")
    if any(report.status == WRONG for report in reports):
        raise Exit(1)
