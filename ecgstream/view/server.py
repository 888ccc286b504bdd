"""Serving the live view, in the caller's event loop."""

import asyncio
import errno
import gc
import logging
import os
import socket
import ssl
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from pathlib import Path

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.server.callbacks import PeriodicCallback
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from ecgstream.codecs import frames
from ecgstream.config import BrokerSettings
from ecgstream.errors import EcgStreamError, InputError
from ecgstream.mqtt.subscriber import Link, Subscriber
from ecgstream.view.access import Gate, Login, is_loopback
from ecgstream.view.routes import routes
from ecgstream.view.session import Session
from ecgstream.view.ward import WardView

log = logging.getLogger(__name__)

DEFAULT_PORT = 5006
PASSWORD_VARIABLE = "ECGSTREAM_VIEW_PASSWORD"
_MAX_REQUEST_BYTES = 65_536
_CLOSED_PAGE_LINGERS_MS = 2000


@asynccontextmanager
async def serve_view(
    broker: BrokerSettings | str | None = None,
    host: str = "127.0.0.1",
    port: int | None = None,
    *,
    password: str | None = None,
    certificate: Path | None = None,
    wait: bool | None = True,
) -> AsyncIterator[str]:
    """Serve the central station, and yield its address.

    Without a ``port`` it takes the usual one, or any if that is in use. A ``password``, by default
    from the environment, puts a login before everything, and any host but loopback must have one.
    ``certificate`` is a PEM file with the chain and its key, for HTTPS.
    ``wait`` is the Subscriber's.
    """
    password = password or os.environ.get(PASSWORD_VARIABLE)
    if not password and not is_loopback(host):
        raise InputError(
            f"the view needs a login to be served on {host!r}: "
            f"put a password in {PASSWORD_VARIABLE}, or serve it on 127.0.0.1"
        )
    tls = _load_certificate(certificate) if certificate else None
    if not (tls or is_loopback(host)):
        log.warning("the view has no certificate, so its password and traces travel unencrypted")
    async with AsyncExitStack() as stack:
        sockets = [stack.enter_context(each) for each in _bind(host, port)]
        await asyncio.to_thread(frames.warm_up)
        subscriber = await stack.enter_async_context(
            Subscriber(broker, wait=wait, all_events=True, reconcile=True)
        )
        ward = WardView(subscriber.watch)
        listening = asyncio.create_task(_listen(subscriber, ward))
        stack.push_async_callback(asyncio.wait, [listening])
        stack.callback(listening.cancel)

        application = _application(ward, subscriber)
        stack.callback(application.stop)
        stack.push_async_callback(_close_pages, application)
        gate = Gate(application, Login(password) if password else None)
        server = HTTPServer(gate, ssl_options=tls, max_body_size=_MAX_REQUEST_BYTES)
        server.add_sockets(sockets)
        stack.push_async_callback(server.close_all_connections)
        stack.callback(server.stop)
        stack.enter_context(_cheap_collections())
        yield _address(host, sockets[0].getsockname()[1], secure=tls is not None)


async def _listen(subscriber: Subscriber, ward: WardView) -> None:
    try:
        async for item in subscriber:
            try:
                ward.receive(item, time.monotonic())
            except Exception:
                log.exception("the view could not take in a message")
    except Exception:
        log.exception("the view has stopped listening to the broker")
        ward.receive(Link(False, "the view has stopped listening"), time.monotonic())


def _application(ward: WardView, subscriber: Subscriber) -> BokehTornado:
    # A page that is closed in mid-update is no news, and neither is each refused request.
    for name in ("bokeh.server.views.ws", "tornado.access", "tornado.general"):
        logging.getLogger(name).setLevel(logging.ERROR)
    station = Application(FunctionHandler(lambda document: Session(ward).start(document)))
    application = BokehTornado(
        {"/station": station},
        extra_patterns=routes(ward, subscriber),
        extra_websocket_origins=["*"],  # the Gate has checked the origin
        sign_sessions=False,
        use_index=False,
        check_unused_sessions_milliseconds=_CLOSED_PAGE_LINGERS_MS,
        unused_session_lifetime_milliseconds=_CLOSED_PAGE_LINGERS_MS,
        websocket_max_message_size_bytes=_MAX_REQUEST_BYTES,
    )
    application.initialize(IOLoop.current())
    application.start()
    return application


async def _close_pages(application: BokehTornado) -> None:
    """Bokeh would leave its websockets open, and their callbacks running."""
    for connection in list(application._clients):
        connection._socket.close()
    for session in application.get_sessions("/station"):
        for callback in session.document.session_callbacks:
            if isinstance(callback, PeriodicCallback):
                session.document.remove_periodic_callback(callback)


@contextmanager
def _cheap_collections() -> Iterator[None]:
    """Bokeh collects all garbage for each page that closes, while beds wait for this loop.

    With the imported libraries set aside, that takes milliseconds.
    """
    gc.collect()
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _bind(host: str, port: int | None) -> list[socket.socket]:
    try:
        return bind_sockets(DEFAULT_PORT if port is None else port, host)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise EcgStreamError(f"cannot serve the view on {host!r}: {error.strerror}") from None
        if port is None:
            return _bind(host, 0)
        raise EcgStreamError(
            f"the view's port {port} is in use: choose another with --view-port"
        ) from None


def _load_certificate(path: Path) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(path, password="")
    except OSError as error:
        raise InputError(
            f"{path} is not a PEM file with a certificate and its unencrypted key: {error.strerror}"
        ) from None
    return context


def _address(host: str, port: int, *, secure: bool) -> str:
    if host in ("", "0.0.0.0", "::"):
        host = socket.gethostname()
    return f"{'https' if secure else 'http'}://{f'[{host}]' if ':' in host else host}:{port}/"
