"""Shows a function as `help()` does, with the shared options that a decorator adds to it."""

import inspect
from typing import Any

import griffe


class SharedOptions(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if not any("takes_options" in str(one.value) for one in func.decorators):
            return
        function = griffe.dynamic_import(func.path)
        func.docstring.value = inspect.getdoc(function)
        shown = inspect.signature(function).parameters
        own = [one for one in func.parameters if one.name in shown]
        added = [
            griffe.Parameter(
                name, kind=griffe.ParameterKind.keyword_only, default=repr(one.default)
            )
            for name, one in shown.items()
            if name not in func.parameters
        ]
        func.parameters = griffe.Parameters(*own, *added)
