"""What one comparison with exact theory came to."""

from dataclasses import dataclass

from lattice_gpu.self_check.quick import ALLOWED_STDERRS


@dataclass(frozen=True)
class Comparison:
    """One quantity's worst difference from its exact value, in standard errors.

    One that has no sampling error has a `value` instead. One that was too costly has neither.
    """

    case: str
    quantity: str
    samples: int
    stderrs: float | None
    value: float | None = None
    allowed: tuple[float, float] = (0, ALLOWED_STDERRS)

    @property
    def failed(self) -> bool:
        found = self.stderrs if self.value is None else self.value
        return found is not None and not self.allowed[0] <= found <= self.allowed[1]

    @property
    def in_words(self) -> str:
        low, high = self.allowed
        if self.value is None:
            return f"{self.stderrs:.1f} standard errors from exact, and {high:g} are allowed"
        return f"{self.value:.3g}, and from {low:g} to {high:g} is allowed"
