"""Distribution: are the values near normal, or would a transform help?"""

import numpy as np
import param
from panel.viewable import Viewable

from dashboard.pages.explore.exploring import ExplorePage
from dashboard.plots import distribution
from dashboard.state.typed import typed
from dashboard.widgets import text
from dashboard.widgets.layout import button, card, column, dropdown, row, text_input
from engine import InputError, Transform
from engine.data.dataset import values_of
from engine.explore.distribution import EmpiricalDistribution

_KINDS = {"None": "none", "Logarithm": "log", "Square root": "sqrt", "Box-Cox": "box-cox"}


class _DistributionState(param.Parameterized):
    shape: EmpiricalDistribution = typed(param.Parameter())
    label: str = typed(param.String())
    remark: str = typed(param.String(doc="Markup."))
    offer: float | None = typed(
        param.Parameter(doc="A shift that would make the transform possible.")
    )


class DistributionPage(ExplorePage):
    """A histogram and a QQ plot of the selected sites' values."""

    title = "Distribution"

    def build(self) -> Viewable:
        self.state = state = _DistributionState()
        self.kind = dropdown("Transform", _KINDS, width=160)
        self.shift = text_input("Shift", "0", width=110)
        offer = button(
            "Add", lambda: setattr(self.shift, "value", f"{state.offer:.12g}"), visible=False
        )

        def show_offer() -> None:
            offer.param.update(visible=state.offer is not None, label=f"Add {state.offer or 0:g}")

        self._compute()
        self.follow(self._compute, "sites", self.kind.param.value, self.shift.param.value)
        self.follow(show_offer, state.param.offer)
        remark = self.live_text(lambda: state.remark, state.param.remark)
        hint = (
            "Kriging's intervals assume normal errors. A transform here changes only these plots."
        )
        plots = [
            self.live_plot(
                lambda: distribution.histogram(state.shape, state.label), state.param.shape
            ),
            self.live_plot(
                lambda: distribution.qq_plot(state.shape, state.label), state.param.shape
            ),
        ]
        return column(
            card(
                "Transform",
                row(remark, offer, share=None),
                hint=hint,
                controls=(self.kind, self.shift),
                share=None,
            ),
            row(
                self.means_card(),
                card(
                    "Histogram",
                    plots[0],
                    hint="The line is the normal distribution with the same mean and spread.",
                ),
                card("Normal QQ plot", plots[1], hint="Normal values would lie on the line."),
            ),
        )

    def _compute(self) -> None:
        values = values_of(self.selection)
        values, offer, problem = values[~np.isnan(values)], None, ""
        try:
            transform = Transform.from_settings(
                {"kind": self.kind.value, "shift": self.shift.value or 0}
            )
            offer = transform.shift_needed(values)
            transform = transform.fit(values)
            values = transform.apply(values)
        except InputError as error:
            transform = Transform()
            problem = f"{error} Until then, the plots show the plain values."
        shape = EmpiricalDistribution.of(values)
        facts = f"{self.selection_name}: {len(values):,} values, skewness {shape.skewness:z.2f}."
        if transform.power is not None:
            facts += f" The likeliest Box-Cox power is {transform.power:z.2f}."
        remark = text.paragraph(problem, "warning") or text.paragraph(facts)
        label = distribution.transformed_label(self.label, transform)
        self.state.param.update(shape=shape, label=label, remark=remark, offer=offer)
