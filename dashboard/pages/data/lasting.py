"""A view that outlives the changes of data that are made in it."""

import xarray as xr

from dashboard.pages.page import Page


class LastingPage(Page):
    """A view whose forms change the data. Were it replaced, the next entry would go with it.

    Its `data` are the store's for as long as it `can_follow` them, so it must follow "data".
    """

    @property
    def data(self) -> xr.Dataset:
        """The data on show."""
        return self.store.data if self._is_current() else self._first_data

    @data.setter
    def data(self, data: xr.Dataset) -> None:
        self._first_data = data

    def can_follow(self) -> bool:
        """Whether the view can show the store's data, which differ from those it was built for."""
        raise NotImplementedError

    def _is_current(self) -> bool:
        return self.store.data is self._first_data or self.can_follow()
