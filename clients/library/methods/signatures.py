"""Makes `inspect.signature` and `help()` list the keywords behind `**options: Unpack[...]`."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args, get_type_hints

F = TypeVar("F", bound=Callable[..., Any])


def lists_options(method: F) -> F:
    """The method itself still takes any keyword, so that it can suggest one for a misspelling."""
    signature = inspect.signature(method)
    *named, options = signature.parameters.values()
    [typed_dict] = get_args(options.annotation)
    named += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in get_type_hints(typed_dict).items()
    ]
    cast(Any, method).__signature__ = signature.replace(parameters=named)
    return method
