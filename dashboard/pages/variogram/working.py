"""The kriging model that the Variogram pages work on."""

from dashboard.pages.page import Page
from dashboard.state.store import Notice
from engine import MODELS, KrigingFit, Model
from engine.models.kriging.model import Kriging

FAMILIES: dict[str, type[Kriging]] = {
    model.title.removesuffix(" kriging"): model
    for model in MODELS.values()
    if issubclass(model, Kriging)
}
CAVEAT = "The closest fit to the variogram need not predict best. Let the Validate page decide."


class Working(Page):
    """The store's working model, in the store's bins."""

    @property
    def model(self) -> Kriging:
        """The working model."""
        return self.store.working.replace(bins=self.store.bins)

    def fit_of(self, model: Model) -> KrigingFit | None:
        """A model's fit, once there is one."""
        fit = self.store.fit_of(model)
        return fit if isinstance(fit, KrigingFit) else None

    def in_family(self, kind: type[Kriging]) -> Kriging:
        """Another family, with the settings that carry over."""
        own = ("fixed", "bounds") * (kind is not type(self.model))
        shared = {
            name: value
            for name, value in self.model
            if name in kind.model_fields and name not in own
        }
        return kind.from_settings(
            {**shared, **({"drift": False} if kind.preset == "spatial-kriging" else {})}
        )

    def nominate(self, *models: Model) -> None:
        """Make candidates of some models, and say so."""
        names = ", ".join(self.store.add(model) for model in models)
        self.store.notice = Notice(f"Ticked on the Validate page: {names}.", "info")
