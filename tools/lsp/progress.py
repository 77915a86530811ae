"""Shows one proof in the editor's progress area, where the user can cancel it."""

import asyncio
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from lsprotocol import types
from pygls.exceptions import JsonRpcException
from pygls.lsp.server import LanguageServer


class Progress:
    def __init__(self, server: LanguageServer, title: str, on_cancel: Callable[[], object]) -> None:
        self._client: Any = server.work_done_progress
        self._token = str(uuid.uuid4())
        self._has_begun = False
        self._outcome: str | None = None
        window = server.client_capabilities.window
        if window is not None and window.work_done_progress:
            self._task = asyncio.create_task(self._begin(title, on_cancel))

    async def _begin(self, title: str, on_cancel: Callable[[], object]) -> None:
        with suppress(JsonRpcException):
            await self._client.create_async(self._token)
            self._client.begin(self._token, types.WorkDoneProgressBegin(title, cancellable=True))
            self._has_begun = True

            def cancel(_: object) -> None:
                on_cancel()

            self._client.tokens[self._token].add_done_callback(cancel)
            if self._outcome is not None:
                self.end(self._outcome)

    def report(self, activity: str) -> None:
        if self._has_begun and self._outcome is None:
            self._client.report(self._token, types.WorkDoneProgressReport(message=activity))

    def end(self, outcome: str) -> None:
        self._outcome = outcome
        if self._has_begun:
            self._client.end(self._token, types.WorkDoneProgressEnd(message=outcome))
