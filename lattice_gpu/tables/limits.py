"""Limits on size: well above any real census, and reached before memory or patience is."""

from lattice_gpu.errors import InputError

FILE_BYTES = 2 * 10**9
ROWS = 20 * 10**6
TABLE_CELLS = 5 * 10**8
TOO_LARGE = "Keep one plot and one census."


def require_within(what: str, size: float, limit: int, remedy: str) -> None:
    if size > limit:
        raise InputError(f"The census has {size:,.0f} {what}, and the limit is {limit:,}. {remedy}")
