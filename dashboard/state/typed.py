"""Parameters whose values mypy checks."""

from typing import Any

import param


def typed(parameter: param.Parameter[Any]) -> Any:
    """The parameter itself, in a form that lets a class annotate it with the type of its value.

    mypy then checks both reads and assignments. With param's own ``Parameter[T]`` it checks only
    reads, because a decorator hides the signature of ``__set__``.

    >>> class Counter(param.Parameterized):
    ...     count: int = typed(param.Integer(3))
    >>> Counter().count
    3
    """
    return parameter
