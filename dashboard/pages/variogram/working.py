"""The kriging model that the Variogram pages work on."""

from dashboard.pages.models.naming import with_name
from dashboard.pages.page import Page
from dashboard.state.store import Notice
from engine import MODELS, KrigingFit, Model
from engine.models.kriging.model import Kriging

FAMILIES: dict[str, type[Kriging]] = {
    model.title.removesuffix(" kriging"): model
    for model in MODELS.values()
    if issubclass(model, Kriging)
}
CAVEAT = "The closest fit to the variogram need not predict best. Let validation decide."


class VariogramPage(Page):
    """The store's working model, in the store's bins."""

    @property
    def model(self) -> Kriging:
        """The working model."""
        return self.store.variogram_model.replace(bins=self.store.bins)

    def fit_of(self, model: Model) -> KrigingFit | None:
        """A model's fit, once there is one."""
        fit = self.store.fit_of(model)
        return fit if isinstance(fit, KrigingFit) else None

    def in_family(self, kind: type[Kriging]) -> Kriging:
        """Another family, with the settings that carry over."""
        own = () if kind is type(self.model) else ("fixed", "bounds")
        shared = {
            name: value
            for name, value in self.model
            if name in kind.model_fields and name not in own
        }
        return kind.from_settings(
            {**shared, **({"drift": False} if kind.preset == "spatial-kriging" else {})}
        )

    def add_candidates(self, *models: Model) -> None:
        """Make candidates of some models, and say so."""
        store = self.store
        names = [store.add(with_name(store, model)) for model in models]
        store.focus = names[0]
        store.notice = Notice(f"Added, and ticked for validation: {'; '.join(names)}.", "info")
