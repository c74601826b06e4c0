"""What the library raises and warns with."""


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause and the remedy."""


class BackendError(RuntimeError):
    """A backend cannot run here, or gave a wrong answer.

    Examples:
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> try:
        ...     fields = lg.sample_fields(model, (32, 32), 1, seed=1, backend="cupy")
        ... except lg.BackendError:  # no GPU can be used
        ...     fields = lg.sample_fields(model, (32, 32), 1, seed=1, backend="reference")
        >>> fields.shape
        (1, 32, 32)
    """


class LatticeWarning(UserWarning):
    """The category of the package's warnings.

    The work goes on, but the result may not mean what the user expects.

    Examples:
        >>> import warnings
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     fields = lg.sample_fields(model, (32, 32), 1, backend="reference")  # with no seed
        >>> caught[0].category is lg.LatticeWarning
        True
    """


# The start of a note on an error, which keeps a backend from taking it for a fault of its own.
RAISED_BY = "It was raised by the function given as"


def counted(number: int, one: str, several: str = "") -> str:
    """Write a number with its noun, as "1 cell" or "1,200 cells"."""
    return f"{number:,} {one if number == 1 else several or one + 's'}"
