"""The errors that users meet. Each message is a sentence naming the cause and the remedy."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


class KrigeboardError(ValueError):
    """Something the user can put right. The message is fit to show as it is."""


class InputError(KrigeboardError):
    """A file, data set or setting cannot be used."""


class AmbiguityError(InputError):
    """A file can be read in more than one way, and the reading option `option` settles it.

    `choices` maps each value of the option to the words for offering it.
    """

    def __init__(self, question: str, option: str, choices: Mapping[Any, str]) -> None:
        self.question, self.option, self.choices = question, option, dict(choices)
        values = listing(choices, 12, "or")
        flag = option.replace("_", "-")
        super().__init__(f"{question} Set the option {option} (--{flag}) to {values}.")


class FitError(KrigeboardError):
    """A model cannot be estimated from, or solved for, these data."""


class ClusterError(KrigeboardError):
    """A cluster cannot be reached or used."""


def unfit_observations(problems: Iterable[str]) -> FitError:
    """The error for observations that have the problems which targets can have."""
    return FitError(" ".join(problems).replace("some targets", "some observations"))


def explain(error: BaseException) -> str:
    """A sentence for any error. One that the user cannot have caused is also logged in full."""
    if isinstance(error, KrigeboardError):
        return str(error)
    logging.getLogger("krigeboard").error("Unexpected error", exc_info=error)
    return f"An unexpected error occurred ({type(error).__name__}: {error})."


def listing(items: Iterable[object], most: int = 8, last: str = "and") -> str:
    """Quote a few items for a message.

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
