"""uvicorn's HTTP protocol, with a bound on headers and a way to read a body straight into a buffer.

Through ASGI a body is copied five times, which costs more than reconstructing it.
"""

import asyncio

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from .settings import MIB

_MOST_HEADER_BYTES = MIB
_DISCARDED = memoryview(bytearray(MIB // 4))


class Protocol(HttpToolsProtocol):
    _header_bytes: int | None = None  # None outside a request's headers

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._header_bytes = 0

    def on_headers_complete(self) -> None:
        self._header_bytes = None
        self.scope["connection"] = self  # type: ignore[typeddict-unknown-key]
        super().on_headers_complete()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._header_bytes is not None:
            self._header_bytes += len(data)
            if self._header_bytes > _MOST_HEADER_BYTES and not self.transport.is_closing():
                self.send_400_response("The request's headers are too large.")


class DirectReader(asyncio.BufferedProtocol):
    """Takes over a connection for the rest of a body, and then gives it back.

    Make one straight after `receive` has returned, when uvicorn holds none of the body.
    """

    def __init__(self, connection: Protocol, remaining: int) -> None:
        self.remaining = remaining
        self._connection, self._transport = connection, connection.transport
        self._target: memoryview | None = None  # with none, what comes is discarded
        self._filled: asyncio.Future[bool] | None = None
        connection.flow.resume_reading()
        self._transport.pause_reading()
        self._transport.set_protocol(self)

    def fill(self, target: memoryview) -> asyncio.Future[bool]:
        """Fill the whole of `target` from the body. The result is false if the client went first."""
        self._target, self._filled = target, asyncio.get_running_loop().create_future()
        if self._transport.is_closing():
            self._settle(False)
        else:
            self._transport.resume_reading()
        return self._filled

    def close(self) -> None:
        """Discard what is left, because most clients send everything before they read the answer."""
        self._target = None
        if self.remaining and not self._transport.is_closing():
            self._transport.resume_reading()

    def get_buffer(self, sizehint: int) -> memoryview:
        return (self._target or _DISCARDED)[: self.remaining]

    def buffer_updated(self, nbytes: int) -> None:
        self.remaining -= nbytes
        if self._target is not None:
            self._target = self._target[nbytes:]
            if not self._target:
                self._transport.pause_reading()
                self._settle(True)
        if not self.remaining:
            self._give_back()

    def _settle(self, complete: bool) -> None:
        self._target = None
        if self._filled and not self._filled.done():
            self._filled.set_result(complete)

    def _give_back(self) -> None:
        connection = self._connection
        connection.parser = httptools.HttpRequestParser(connection)  # the old one still awaits the body
        connection.on_message_complete()
        self._transport.pause_reading()
        self._transport.set_protocol(connection)
        self._transport.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self._settle(False)
        self._connection.connection_lost(exc)

    def pause_writing(self) -> None:
        self._connection.pause_writing()

    def resume_writing(self) -> None:
        self._connection.resume_writing()
