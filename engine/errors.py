"""The errors that users meet. Each message is a sentence naming the cause and the remedy."""

import errno
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeGuard


class KrigeboardError(ValueError):
    """The base class of all errors that the user can put right. It is a `ValueError`.

    The message names the cause and the remedy, and can be shown as it is. Any other exception that
    comes from the engine is a bug.

    Examples
    --------
    >>> import engine
    >>> try:
    ...     engine.Scheme(folds=0)
    ... except engine.KrigeboardError as error:
    ...     print(error)
    The setting 'folds' cannot be 0: input should be greater than or equal to 1.
    """


class InputError(KrigeboardError):
    """The error for a file, data set or setting that cannot be used.

    Examples
    --------
    >>> import engine
    >>> try:
    ...     engine.Subset(sites=["Atlantis"]).apply(engine.load("midwest-ozone"))
    ... except engine.InputError as error:
    ...     print(error)
    There is no site 'Atlantis'.
    """


class AmbiguityError(InputError):
    """The `InputError` for a file that can be read in more than one way.

    Call `load` again with `option` set to one of the keys of `choices`.

    Attributes
    ----------
    question : str
        What is ambiguous, in a sentence.
    option : str
        The name of the option of `load` that settles it.
    choices : dict
        Each possible value of the option, with a label for offering it to the user.

    Examples
    --------
    >>> import engine
    >>> import pandas as pd
    >>> table = pd.DataFrame({"date": ["03/04/2020"], "lon": [7], "lat": [50], "value": [1]})
    >>> try:
    ...     engine.load(table)
    ... except engine.AmbiguityError as error:
    ...     print(error.option, error.choices)
    date_order {'day-first': 'It is 3 April', 'month-first': 'It is 4 March'}
    """

    def __init__(self, question: str, option: str, choices: Mapping[Any, str]) -> None:
        self.question, self.option, self.choices = question, option, dict(choices)
        values = listing(choices, 12, "or")
        flag = option.replace("_", "-")
        super().__init__(f"{question} Set the option {option} (--{flag}) to {values}.")


class FitError(KrigeboardError):
    """The error for a model that cannot be estimated from, or solved for, these data.

    Examples
    --------
    >>> import engine
    >>> empty = engine.load("midwest-ozone").where(False)
    >>> try:
    ...     engine.Observations.of(empty)
    ... except engine.FitError as error:
    ...     print(error)
    There are no values to learn from.
    """


class ClusterError(KrigeboardError):
    """The error for a Dask cluster that cannot be reached or used.

    `Cluster` raises it if Dask is not installed, no scheduler answers, there are no workers, a
    worker has another version of Krigeboard, or the connection is lost.

    Examples
    --------
    >>> import engine
    >>> issubclass(engine.ClusterError, engine.KrigeboardError)
    True
    """


def unfit_observations(problems: Iterable[str]) -> FitError:
    """A `FitError` from messages about unusable targets, reworded to be about observations."""
    return FitError(" ".join(problems).replace("some targets", "some observations"))


def system_reason(error: OSError) -> str:
    """Why the system refused, without a full stop. Libraries raise some errors with no number.

    >>> system_reason(OSError(28, "Write failed (errno = 28)"))
    'No space left on device'
    >>> system_reason(OSError("No driver."))
    'No driver'
    """
    has_number = isinstance(error.errno, int) and error.errno > 0
    reason = os.strerror(error.errno or 0) if has_number else error.strerror or str(error)
    return reason.rstrip(".") or type(error).__name__


def is_out_of_space(error: BaseException) -> TypeGuard[OSError]:
    """Whether the error comes from a full disk, or from a limit on the user's files."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def explain(error: BaseException) -> str:
    """A sentence for any error. An unexpected one is also logged with its traceback."""
    if isinstance(error, KrigeboardError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Use fewer sites or times, or a simpler model."
    if is_out_of_space(error):
        return f"A file could not be written: {system_reason(error)}. Free some space on the disk."
    logging.getLogger("krigeboard").error("Unexpected error", exc_info=error)
    return f"An unexpected error occurred ({type(error).__name__}: {error})."


def listing(items: Iterable[object], most: int = 8, last: str = "and") -> str:
    """Quote up to `most` items for a message, with the word `last` before the last one.

    >>> listing("abcd", most=2)
    "'a', 'b' and 2 more"
    """
    quoted = [f"'{_shorten(str(item))}'" for item in items]
    if len(quoted) > most:
        quoted = [*quoted[:most], f"{len(quoted) - most:,} more"]
    if len(quoted) < 2:
        return quoted[0] if quoted else "none"
    return f"{', '.join(quoted[:-1])} {last} {quoted[-1]}"


def joined(parts: Sequence[str]) -> str:
    """A list in a sentence, unquoted and whole.

    >>> joined("abc"), joined("a")
    ('a, b and c', 'a')
    """
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if parts[1:] else "".join(parts)


def counted(number: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "site"), counted(1200, "site")
    ('1 site', '1,200 sites')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _shorten(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."
