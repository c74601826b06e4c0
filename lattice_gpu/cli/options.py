"""Flags that several commands share, and parsers for their values."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from lattice_gpu.errors import InputError

if TYPE_CHECKING:
    from theory import Model

Diffusion = Annotated[float | None, Option("--D", help="Diffusion coefficient.")]
Immigration = Annotated[float | None, Option("--b", help="Immigration rate per unit area.")]
Mortality = Annotated[float | None, Option("--mu", help="Death rate less birth rate.")]
Noise = Annotated[float | None, Option("--sigma", help="Strength of demographic noise.")]
CorrelationLength = Annotated[
    float | None, Option(help="lambda. With --rho and --density, replaces the four rates.")
]
Rho = Annotated[float | None, Option(help="sqrt(sigma^2 / b).")]
Density = Annotated[float | None, Option(help="Individuals of one species per unit area, b / mu.")]
Seed = Annotated[int | None, Option(help="Random seed. Drawn and recorded if not given.")]
Force = Annotated[bool, Option("--force", help="Overwrite a different result.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def model_from_flags(dim: int, **values: float | None) -> "Model":
    """Build the model from D, b, mu and sigma, or from correlation_length, rho and density."""
    from lattice_gpu.models import model_from

    return model_from({name: value for name, value in values.items() if value is not None}, dim)


def parse_numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} '{text}' is not a list of numbers. Write it as 3,10,30.") from None
