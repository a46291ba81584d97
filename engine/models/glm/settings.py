"""The settings that say what kind of values a generalised model describes."""

from typing import Literal

from pydantic import Field, PositiveInt

from engine.errors import InputError
from engine.models.contract import Model
from engine.models.glm.families import LABELS, FamilyName
from engine.settings import CovariateName


class ResponseModel(Model):
    """A model with a family, an exposure and a number of trials."""

    family: Literal["auto", FamilyName] = Field(
        default="auto",
        title="Family",
        description="The distribution of a value. Automatic: the one of lowest AIC.",
        json_schema_extra={"labels": dict(LABELS)},
    )
    exposure: CovariateName | None = Field(
        default=None,
        title="Exposure",
        description="What counts or amounts are proportional to, such as a population.",
    )
    trials: CovariateName | PositiveInt | None = Field(
        default=None,
        title="Trials",
        description="For the binomial: the covariate that holds their number. None: one trial.",
    )

    def _without_exposure_and_trials(self, names: list[str]) -> list[str]:
        """Leave out the exposure and the number of trials, which are terms only on request."""
        return [name for name in names if name not in (self.exposure, self.trials)]

    def _check_link(self, names: list[str]) -> None:
        """Refuse trials or an exposure that the families in `names` cannot have."""
        if self.trials is not None and names != ["binomial"]:
            raise InputError("Only the binomial family has trials.")
        if self.exposure is not None and names in (["gaussian"], ["binomial"]):
            raise InputError("An exposure needs a family with a logarithmic link.")
