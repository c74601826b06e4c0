"""Areas as people type them."""

import re

SQUARE_METRES = {
    "": 1.0, "m2": 1.0, "ha": 1e4, "hectare": 1e4, "hectares": 1e4, "acre": 4046.8564224,
    "acres": 4046.8564224, "km2": 1e6, "cm2": 1e-4, "ft2": 0.09290304,
}  # fmt: skip
_NUMBER = r"((?:\d+\.?\d*|\.\d+)(?:e\+?\d+)?)"


def area_in(text: str) -> float | None:
    """Read an area such as "400", "0.1ha" or "20x20" in square metres, or give None."""
    text = text.lower().replace(" ", "")
    if sides := re.fullmatch(f"{_NUMBER}m?x{_NUMBER}m?", text):
        return float(sides[1]) * float(sides[2])
    found = re.fullmatch(f"{_NUMBER}({'|'.join(SQUARE_METRES)})", text)
    return float(found[1]) * SQUARE_METRES[found[2]] if found else None
