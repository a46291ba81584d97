"""The base of every immutable, serialisable record of settings."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from engine.errors import InputError, listing

# Forms offer the data's covariates for a field of this type.
CovariateName = Annotated[str, "covariate"]
CovariateNames = tuple[CovariateName, ...]


class Settings(BaseModel):
    """An immutable record of settings, checked when it is made.

    A wrong or unknown setting raises `InputError`. The dashboard builds its forms from the fields'
    titles and descriptions.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    if not TYPE_CHECKING:  # type checkers keep the signature that follows from the fields

        def __init__(self, /, **settings: Any) -> None:
            try:
                super().__init__(**settings)
            except ValidationError as error:
                raise InputError(self._explain(error)) from None

        # Pydantic then builds nested records by itself, and their errors keep the whole path.
        __init__.__pydantic_base_init__ = True

    def __hash__(self) -> int:
        return hash(tuple(frozenset(v.items()) if isinstance(v, dict) else v for _, v in self))

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Build the record from plain values, such as those read from JSON or TOML.

        Parameters
        ----------
        settings : mapping
            The value of each field, by name. A nested record may be a mapping too.

        Returns
        -------
        Settings
            A record of this class.

        Raises
        ------
        InputError
            If a setting is unknown, missing or invalid.
        """
        try:
            return cls.model_validate(dict(settings))
        except ValidationError as error:
            raise InputError(cls._explain(error)) from None

    def replace(self, **changes: Any) -> Self:
        """Make a checked copy with some settings changed.

        Parameters
        ----------
        **changes
            The new value of each field to change, by name.

        Returns
        -------
        Settings
            A record of the same class.
        """
        return self.from_settings({**dict(self), **changes})

    @classmethod
    def _explain(cls, error: ValidationError) -> str:
        first = error.errors()[0]
        path = ".".join(str(part) for part in first["loc"] if "[" not in str(part))
        reason = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            known = (
                f" The settings are {listing(cls.model_fields, 20)}."
                if len(first["loc"]) == 1
                else ""
            )
            return f"There is no setting '{path}'.{known}"
        if first["type"] == "missing":
            return f"The setting '{path}' is required."
        if not path or isinstance(first["input"], Mapping | BaseModel):
            return reason.rstrip(".") + "."
        return (
            f"The setting '{path}' cannot be {first['input']!r}: {reason[0].lower()}{reason[1:]}."
        )
