"""Files and folders from the browser, by drag and drop or by choice, with progress."""

from base64 import b64decode
from collections.abc import Callable
from typing import Any, ClassVar

import param
from panel.custom import JSComponent

from dashboard.widgets.text import script, stylesheet
from engine import InputError
from engine.io.limits import check_bytes, check_unpacked
from engine.io.sources import Source, data_names


class DropZone(JSComponent):
    """A target for uploads, which passes the files to `on_files` or an error to `on_refusal`.

    Sizes are checked before any content is sent.
    """

    label = param.String()
    whole_page = param.Boolean(doc="Take files that are dropped anywhere on the page.")

    _esm = script("drop_zone")
    _stylesheets: ClassVar[list[str]] = [stylesheet()]

    def __init__(
        self,
        on_files: Callable[[list[Source]], None],
        on_refusal: Callable[[Exception], None],
        **params: Any,
    ) -> None:
        super().__init__(**params)
        self._on_files, self._on_refusal = on_files, on_refusal
        self._files: list[tuple[str, int, bytearray]] = []

    def _handle_msg(self, message: dict[str, Any]) -> None:
        try:
            self._receive(message)
        except Exception as error:
            self._files = []
            self._on_refusal(error)
            self._send_msg(False)
        else:
            self._send_msg(True)

    def _receive(self, message: dict[str, Any]) -> None:
        if "files" in message:
            self._files = [(str(name), int(size), bytearray()) for name, size in message["files"]]
            for name, size, _ in self._files:
                check_bytes(name, size)
            check_unpacked(self._files[-1][0], sum(abs(size) for _, size, _ in self._files))
        elif "piece" in message:
            name, size, content = self._files[int(message["index"])]
            content += b64decode(message["piece"])
            if len(content) > size:
                raise InputError(f"'{name}' changed while it was sent. Open it again.")
        elif "failed" in message:
            raise InputError(f"The browser could not read the files: {message['failed']}")
        else:
            files, self._files = {name: content for name, _, content in self._files}, []
            names = list(files)
            if any("/" in name for name in names):
                names = data_names(names, names[0].partition("/")[0])
            self._on_files([Source(name, bytes(files.pop(name))) for name in names])
