"""The pages of the section Models, and their views."""

from dashboard.pages.basis.estimates import BasisEstimatesPage
from dashboard.pages.basis.fields import BasisFieldsPage
from dashboard.pages.basis.functions import BasisFunctionsPage
from dashboard.pages.basis.mcmc import McmcPage
from dashboard.pages.basis.predictions import BasisPredictionsPage
from dashboard.pages.basis.sites import BasisSitesPage
from dashboard.pages.models.candidates import CandidatesPage
from dashboard.pages.models.diagnostics import DiagnosticsPage
from dashboard.pages.models.side_by_side import SideBySidePage
from dashboard.pages.models.simulation import SimulationPage
from dashboard.pages.sections import MenuPage, Section
from dashboard.pages.variogram.compare import VariogramComparePage
from dashboard.pages.variogram.fitting import VariogramFitPage

MODELS = Section(
    "Models",
    (
        MenuPage(
            "Model",
            (CandidatesPage, SideBySidePage, DiagnosticsPage, SimulationPage),
            # The choice of model links to these while a basis-function model is chosen.
            unlisted=(
                BasisFunctionsPage,
                BasisSitesPage,
                BasisFieldsPage,
                BasisEstimatesPage,
                BasisPredictionsPage,
                McmcPage,
            ),
        ),
        MenuPage("Variogram", (VariogramFitPage, VariogramComparePage)),
    ),
)
