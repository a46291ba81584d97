"""What pages share: they follow the store while they are in view, and catch up on return."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias

import holoviews as hv
import numpy as np
import panel as pn
import param
import xarray as xr
from panel.viewable import Viewable
from pydantic import FiniteFloat, TypeAdapter, ValidationError

from dashboard.plots.colours import categorical_colour
from dashboard.plots.frame import with_unit
from dashboard.state.run import ValidationPlan
from dashboard.state.store import Store
from dashboard.state.task import Task
from dashboard.widgets import layout, text
from dashboard.widgets.island import StackedIsland
from dashboard.widgets.plan_form import PlanForm
from engine import standards_for
from engine.data.dataset import is_survey
from engine.data.units import Units

# The name of one of the store's parameters, or a parameter of something else.
Source: TypeAlias = str | param.Parameter
_NEEDS_TIME = "This page needs data at several times, and these are a single survey."
_OWN_LIMIT = "(none chosen)"
_LIMIT: TypeAdapter[float | None] = TypeAdapter(FiniteFloat | None)


class Page:
    """The base of all views. Each is built for one data set, and replaced when the data change."""

    # Its name in addresses and links, which no other view has.
    title: ClassVar[str]
    # Its name in the page's switch, if that is not its title.
    label_in_switch: ClassVar[str] = ""
    # Further names that lead to it, such as the titles of the pages that it took in.
    absorbs: ClassVar[tuple[str, ...]] = ()
    # A page that needs data at several times is not offered for a survey.
    needs_time: ClassVar[bool] = False

    def __init__(self, store: Store) -> None:
        self.store, self.data, self.units = store, store.data, Units.of(store.data)
        self.is_survey = is_survey(self.data)
        self.unit: str = self.data["value"].attrs["units"]
        self.value_label = with_unit(self.units.variable, self.unit)
        self._watchers: list[param.parameterized.Watcher] = []
        self._watchers_by_body: dict[int, list[param.parameterized.Watcher]] = {}
        self._nested_bodies: dict[
            int, list[int]
        ] = {}  # each body, with the bodies renewed within it
        self._pending_updates: dict[Callable[[], None], None] = {}
        self._in_view, self._scheduled = True, False
        content = (
            self.build()
            if self.suits(self.data)
            else text.pane(text.paragraph(_NEEDS_TIME, "empty"))
        )
        self.view = StackedIsland(content=content, sizing_mode="stretch_both", margin=0)

    @classmethod
    def suits(cls, data: xr.Dataset) -> bool:
        """Whether the page has anything to show of these data."""
        return not (cls.needs_time and is_survey(data))

    def build(self) -> Viewable:
        """The page's layout."""
        raise NotImplementedError

    def follow(self, update: Callable[[], None], *sources: Source) -> None:
        """Call `update` soon after any of `sources` changes; once for a burst of changes."""

        def changed(*_: Any) -> None:
            self._pending_updates[update] = None
            self._schedule()

        by_owner: dict[Any, list[str]] = {}
        for source in sources:
            parameter = self.store.param[source] if isinstance(source, str) else source
            by_owner.setdefault(parameter.owner, []).append(str(parameter.name))
        self._watchers += [owner.param.watch(changed, names) for owner, names in by_owner.items()]

    def live_plot(self, draw: Callable[[], hv.Overlay], *sources: Source) -> pn.pane.HoloViews:
        """A plot that is drawn again, in place, whenever one of `sources` changes."""
        trigger = hv.streams.Counter()
        self.follow(trigger.event, *sources)
        return layout.plot(hv.DynamicMap(lambda counter: draw(), streams=[trigger], cache_size=1))

    def live_text(self, write: Callable[[], str], *sources: Source, **options: Any) -> pn.pane.HTML:
        """Markup that is written again whenever one of `sources` changes."""
        pane = text.pane(write(), **options)
        self.follow(lambda: setattr(pane, "object", write()), *sources)
        return pane

    def renew(self, body: pn.layout.ListPanel, make: Callable[[], list[Viewable]]) -> None:
        """Replace a body's content, and stop following the store for its earlier content."""
        for key in self._nested_bodies.pop(id(body), [id(body)]):
            _unwatch(self._watchers_by_body.pop(key, []))
        before, others = len(self._watchers), set(self._watchers_by_body)
        body.objects = make()
        self._watchers_by_body[id(body)] = self._watchers[before:]
        self._watchers = self._watchers[:before]
        self._nested_bodies[id(body)] = list(set(self._watchers_by_body) - others)

    def plan_form(self) -> pn.Column:
        """A form for the plan of validation, which keeps up with changes on other pages."""
        store = self.store
        in_form: ValidationPlan | None = store.plan

        def changed(plan: ValidationPlan) -> None:
            nonlocal in_form
            in_form = plan if plan.scheme.name == store.plan.scheme.name else None
            store.plan = plan

        def show() -> None:
            nonlocal in_form
            if in_form != store.plan:
                in_form = store.plan
                form.show()

        form = PlanForm(self.data, changed, lambda: store.plan)
        self.follow(show, "plan")
        return form.view

    def limit_input(self, width: int | None = 150) -> Viewable:
        """A field for the limit that all pages count exceedances of."""
        store, field = self.store, layout.text_input(with_unit("Limit", self.unit), width=width)

        def show() -> None:
            field.value = "" if store.limit is None else f"{store.limit:.10g}"

        def entered(event: Any) -> None:
            try:
                store.limit = _LIMIT.validate_python(event.new.strip() or None)
            except ValidationError:
                field.param.update(error_state=True, helper_text="Give a number.")
            else:
                field.param.update(error_state=False, helper_text="")

        show()
        field.param.watch(entered, "value")
        self.follow(show, "limit")
        return field

    def official_limits(self) -> list[Viewable]:
        """A list of the EU's and the WHO's limits, if any apply to the data."""
        store, limits = self.store, {_OWN_LIMIT: np.nan}
        for standard in standards_for(self.data):
            label = f"{standard.name}, {standard.averaging}: {standard.limit:g}"
            limits[label] = standard.limit
        if len(limits) == 1:
            return []
        widget = layout.dropdown("Official limits", list(limits))

        def show() -> None:
            if limits[widget.value] != store.limit:
                widget.value = next((k for k in limits if limits[k] == store.limit), _OWN_LIMIT)

        def chosen(event: Any) -> None:
            if event.new != _OWN_LIMIT:
                store.limit = float(limits[event.new])

        show()
        widget.param.watch(chosen, "value")
        self.follow(show, "limit")
        return [widget]

    def progress(self, task: Task) -> pn.Column:
        """While a task runs: how far it has come, and Cancel."""
        status, cancel = text.pane(align="center"), layout.button("Cancel", task.cancel)
        running = pn.Column(layout.row(status, cancel, share=None), sizing_mode="stretch_width")

        def show() -> None:
            status.object = text.progress(task.activity, task.progress) if task.activity else ""
            running.visible = bool(task.activity)

        show()
        self.follow(show, task.param.activity, task.param.progress)
        return running

    @property
    def subsampling_note(self) -> str:
        """A sentence for a variogram's hint, if it is of only some of the sites."""
        return "".join(f" {note}" for note in self.store.bins.notes(self.data))

    def colour(self, model: str) -> str:
        """The colour that a model has everywhere."""
        return categorical_colour(self.store.colour_index(model))

    def set_in_view(self, in_view: bool) -> None:
        """Show or hide the page."""
        self._in_view = self.view.shown = in_view
        self._schedule()

    def _schedule(self) -> None:
        if self._in_view and self._pending_updates and not self._scheduled:
            self._scheduled = True
            self.store.background.post(self._run_pending_updates)

    def _run_pending_updates(self) -> None:
        while self._pending_updates and self._in_view and self.store.data is self.data:
            update = next(iter(self._pending_updates))
            del self._pending_updates[update]
            try:
                update()
            except Exception as error:
                self.store.show_error(error)
        self._scheduled = False

    def close(self) -> None:
        """Stop following the store."""
        self._in_view = False
        for watchers in (self._watchers, *self._watchers_by_body.values()):
            _unwatch(watchers)


def _unwatch(watchers: list[param.parameterized.Watcher]) -> None:
    for watcher in watchers:
        watcher.inst.param.unwatch(watcher)
