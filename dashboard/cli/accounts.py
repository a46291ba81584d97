"""Who may sign in to the dashboard: everyone with one password, or the accounts in a file."""

import difflib
import json
import os
import re
from pathlib import Path

from dashboard.cli.common import fail, warn

_FORM = 'It must map names to passwords, as in {"ana": "a long phrase"}.'
_FILE_ENDING = re.compile(r"\.(js[a-z0-9]*|jos?n|txt|toml|ya?ml|csv|ini|co?nf|cfg)\W*$", re.I)
_PATH_START = re.compile(r"(~[\w-]*|\.\.?|[A-Za-z]:|\$\{?[A-Z_]+\}?)[/\\]")
_PATH = re.compile(r"[\w.-]*([/\\][\w.-]*)+")
# What a generator of passwords gives in Base64, which may hold slashes.
_GENERATED = re.compile(r"(?=.*[A-Z].*[A-Z].*[A-Z])(?=.*[a-z])[A-Za-z0-9+/]{12,}=*")


class AccountsError(Exception):
    """The file of accounts cannot be used. The message never holds a password."""


class Accounts(dict[str, str]):
    """The passwords by name, as a file has them at the moment that a name is looked for.

    While the file is missing or broken, nobody can sign in.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(read_accounts(path))
        self.path = path.absolute()

    def __contains__(self, name: object) -> bool:
        self.clear()
        try:
            self.update(read_accounts(self.path))
        except AccountsError as error:
            warn([f"Nobody can sign in until this is put right. {error}"])
        return super().__contains__(name)


def credentials(password: str | None, accounts: str | None) -> Accounts | str | None:
    """What ``--password`` and ``--accounts`` ask of a visitor. A doubtful value is refused."""
    if password and accounts is not None:
        fail("Give either --password (KRIGEBOARD_PASSWORD) or --accounts (KRIGEBOARD_ACCOUNTS).")
    if password and os.path.isfile(os.path.expanduser(password)):  # noqa: PTH111, PTH113
        accounts = password
    if accounts is not None:
        try:
            return Accounts(Path(os.path.expanduser(accounts)))  # noqa: PTH111
        except AccountsError as error:
            fail(str(error))
    if password and looks_like_a_path(password):
        fail(
            "The password looks like the path of a file, and there is no such file. For accounts, "
            "check the path and give it as --accounts FILE. Otherwise choose a password that does "
            "not look like a path."
        )
    if password and password != password.strip():
        fail("The password begins or ends with a space, so nobody could sign in with it.")
    return password or None


def read_accounts(path: Path) -> dict[str, str]:
    """The names and passwords in a JSON file."""
    from engine.errors import system_reason

    file = f"accounts file '{path}'"
    try:
        accounts = json.loads(path.read_bytes())
    except OSError as error:
        raise AccountsError(f"Cannot read the {file}: {system_reason(error)}.") from None
    except ValueError as error:
        line = f" (see line {error.lineno})" if isinstance(error, json.JSONDecodeError) else ""
        raise AccountsError(f"The {file} is not JSON{line}. {_FORM}") from None
    if not isinstance(accounts, dict) or not accounts:
        raise AccountsError(f"The {file} holds no accounts. {_FORM}")
    for name, password in accounts.items():
        # The sign-in page strips what is typed.
        if not all(
            isinstance(text, str) and text == text.strip() != "" for text in (name, password)
        ):
            raise AccountsError(
                f"In the {file}, '{name}' could not sign in safely. A name and its password must "
                "be text in quotes, not empty, and without a space at either end."
            )
    return accounts


def looks_like_a_path(text: str) -> bool:
    """Whether a password was probably meant to name a file.

    >>> [looks_like_a_path(text) for text in ("users.jsno", "/ect/users", "a long phrase")]
    [True, True, False]
    """
    if _FILE_ENDING.search(text) or _PATH_START.match(text):
        return True
    folder = re.match(r"[/\\]?[^/\\]+(?=[/\\])", text)
    if folder and os.path.isdir(folder[0]):  # noqa: PTH112
        return True
    if _PATH.fullmatch(text):
        return not _GENERATED.fullmatch(text)
    nearby = [name for path in Path().glob("*.json") for name in (path.name, path.stem)]
    return bool(difflib.get_close_matches(text, nearby, cutoff=0.85))
