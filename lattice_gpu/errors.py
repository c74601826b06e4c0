"""What the library raises and warns with."""


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause and the remedy."""


class BackendError(RuntimeError):
    """A backend cannot run here, or gave a wrong answer."""


class LatticeWarning(UserWarning):
    """The work goes on, but the result may not mean what the user expects."""
