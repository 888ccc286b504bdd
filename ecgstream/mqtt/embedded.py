"""The embedded broker, on loopback only, for those who have no other."""

import asyncio
import errno
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from ecgstream.errors import EcgStreamError
from ecgstream.mqtt.connection import RETRY_S, LinkError, RefusedError, connect
from ecgstream.mqtt.endpoints import LOOPBACK, Endpoint
from ecgstream.mqtt.publisher import until

log = logging.getLogger(__name__)

JOINING_S = 1.0
"""Subscribers that were waiting for the broker have joined it this long after its start."""
_MARKER_TOPIC = "ecgstream/embedded-broker"
_DELIVERY_TIMEOUT_S = 10.0
_SHUTDOWN_TIMEOUT_S = 2.0
_SESSION_EXPIRY_S = 60
_BROKER_PATIENCE_S = 10.0


class LocalBroker:
    """Whichever broker is on the local port: one already there, or else our own.

    If the one already there is another command's embedded broker, ours replaces it when that
    command ends. Any other broker's port is left free for it to come back to.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._broker: Any = None
        self._clients: set[asyncio.StreamWriter] = set()
        self._started_at = 0.0
        self._other_is_embedded = False

    async def joined(self) -> None:
        """Wait for those who were waiting for the broker, so that they miss nothing."""
        await asyncio.sleep(self._started_at + JOINING_S - time.monotonic())

    async def _start(self) -> bool:
        """Start the embedded broker, unless the port is taken."""
        from amqtt.broker import Broker
        from amqtt.errors import BrokerError

        for name in ("amqtt", "transitions"):  # they log each client's leaving as an error
            logging.getLogger(name).setLevel(logging.CRITICAL)
        listener = {"type": "tcp", "bind": f"{LOOPBACK}:{self._endpoint.port}"}
        anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        broker = Broker(
            {
                "listeners": {"default": listener},
                "plugins": anyone,
                "session_expiry_interval": _SESSION_EXPIRY_S,
            }
        )
        broker.stream_connected = partial(self._serve_client, broker.stream_connected)
        try:
            await broker.start()
        except BrokerError as error:
            if getattr(error.__cause__, "errno", None) == errno.EADDRINUSE:
                return False
            raise EcgStreamError(
                f"cannot start a broker on port {self._endpoint.port}: {error.__cause__}"
            ) from None
        self._broker, self._started_at = broker, time.monotonic()
        await broker.retain_message(None, _MARKER_TOPIC, b"1", 0)
        log.info("broker: %s (embedded)", self._endpoint)
        return True

    async def _serve_client(
        self, serve: Any, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, **more: Any
    ) -> None:
        # amqtt does not always hang up on a client that it has finished with.
        self._clients.add(writer)
        try:
            await serve(reader, writer, **more)
        except (Exception, asyncio.CancelledError):
            log.debug("the embedded broker dropped a client", exc_info=True)
        finally:
            self._clients.discard(writer)
            writer.close()

    async def _stop(self) -> None:
        if broker := self._broker:
            # Free the port first: a client that came back now would be heard, and then lost.
            broker._servers["default"].instance.close()
            # amqtt acknowledges a message before it passes it on, and drops those at shutdown.
            await until(
                lambda: (
                    broker._broadcast_queue.empty()
                    and all(delivery.done() for delivery in broker._tasks_queue)
                ),
                _DELIVERY_TIMEOUT_S,
            )
            for client in self._clients:
                client.close()
            await until(lambda: not self._clients, _SHUTDOWN_TIMEOUT_S)
            with suppress(TimeoutError):
                async with asyncio.timeout(_SHUTDOWN_TIMEOUT_S):
                    await broker.shutdown()

    async def _check_other(self) -> None:
        try:
            async with connect(self._endpoint):
                log.info("broker: %s (already running)", self._endpoint)
        except RefusedError:
            raise
        except LinkError:
            if not await self._start():
                raise EcgStreamError(
                    f"port {self._endpoint.port} is in use, but no MQTT broker answers there: "
                    "give --broker, or choose another port with ECGSTREAM_BROKER_PORT"
                ) from None

    async def _stand_by(self) -> None:
        def note_marker(name: str, payload: bytes, retained: bool) -> None:
            self._other_is_embedded |= name == _MARKER_TOPIC

        while self._broker is None:
            with suppress(LinkError):
                async with connect(self._endpoint, note_marker) as connection:
                    self._other_is_embedded = False
                    await connection.listen([(_MARKER_TOPIC, 0)])
                    await connection.until_lost(_BROKER_PATIENCE_S)
            if not (self._other_is_embedded and await self._start()):
                await asyncio.sleep(RETRY_S)


@asynccontextmanager
async def local_broker(endpoint: Endpoint) -> AsyncIterator[LocalBroker]:
    """Make sure that a broker is on the local port."""
    local = LocalBroker(endpoint)
    if not await local._start():
        await local._check_other()
    standing_by = asyncio.create_task(local._stand_by())
    try:
        yield local
    finally:
        standing_by.cancel()
        await asyncio.wait([standing_by])
        await local._stop()
