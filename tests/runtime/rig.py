"""Parts that the runtime's tests share: a listener, a link that can be cut, and a NATS cluster."""

import asyncio
import json
import os
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from urllib.request import urlopen

from ecgstream.config import Config
from ecgstream.events import Alarm
from ecgstream.messages import Envelope, Message, Status
from ecgstream.monitor import Monitor
from ecgstream.mqtt.connection import LinkError, connect
from ecgstream.mqtt.endpoints import resolve
from ecgstream.mqtt.subscriber import Subscriber
from ecgstream.runtime.station import run_station
from ecgstream.sources.simulator.scenarios import SCENARIOS
from tests.brokers import DEADLINE_S, Server, eventually, find_program
from tests.helpers import spare_port

CONFIGS = Path(__file__).parents[2] / "configs"


class Heard(list):
    """What a subscriber has yielded so far."""

    subscriber: Subscriber

    def messages(self, kind, bed=None):
        return [
            item
            for item in self
            if isinstance(item, Message) and isinstance(item.body, kind) and bed in (None, item.bed)
        ]

    def bodies(self, kind, bed=None):
        return [message.body for message in self.messages(kind, bed)]

    def of_type(self, kind):
        return [item for item in self if isinstance(item, kind)]

    def alarms(self, condition, state="raised", bed=None):
        return [
            message
            for message in self.messages(Alarm, bed)
            if (message.body.condition, message.body.state) == (condition, state)
        ]

    async def until_offline(self, bed=None):
        """Wait for a bed to sign off, and give that status."""
        found = await eventually(lambda: [s for s in self.bodies(Status, bed) if s.reason])
        return found[0]


@asynccontextmanager
async def listening(broker=None, **options):
    heard = Heard()

    async def gather():
        async for item in heard.subscriber:
            heard.append(item)

    async with Subscriber(broker, **options) as heard.subscriber:
        task = asyncio.create_task(gather())
        try:
            yield heard
        finally:
            task.cancel()


@asynccontextmanager
async def monitoring(broker, *beds, **settings):
    """Run beds in this process, and yield their task."""
    config = Config.model_validate({"broker": broker or [], "bed": list(beds), **settings})
    task = asyncio.create_task(run_station(config))
    try:
        yield task
    finally:
        if task.cancel():
            with suppress(asyncio.CancelledError):
                await task


def ward_file(folder, *beds, top=""):
    """Write a configuration with a table for each of these dictionaries."""
    tables = (
        "[[bed]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in bed.items())
        for bed in beds
    )
    path = folder / "ward.toml"
    path.write_text(f"{top}\n[view]\nenabled = false\n{''.join(tables)}")
    return path


def offline_events(scenario, seconds, kind, **options):
    """What the library finds in a scenario, with no runtime around it."""
    recording = SCENARIOS[scenario]()
    monitor = Monitor(recording.info.fs, **options)
    events = monitor.process(recording.read(0, round(seconds * recording.info.fs)))
    return [event for event in events + monitor.flush() if isinstance(event, kind)]


async def publish(broker, *messages, retain=False):
    """Send (topic, payload) pairs, as any other MQTT client might."""
    async with connect(resolve(broker)[0]) as connection:
        for topic, payload in messages:
            connection.send(topic, payload, 1, retain=retain)
        await eventually(lambda: not connection.unconfirmed)


async def fetch(url):
    def read():
        with urlopen(url, timeout=DEADLINE_S) as page:
            return page.read().decode()

    return await asyncio.to_thread(read)


def heartbeat(envelope: Envelope, state="online", reason=None):
    status = envelope.wrap(Status(t=0.0, state=state, reason=reason))
    return f"ecg/v1/{envelope.bed}/status", status.to_json()


class Cable:
    """A relay on loopback, which can be slow. Cut, it swallows everything and closes nothing."""

    def __init__(self, port):
        self._target, self._port = port, spare_port()
        self.url = f"mqtt://127.0.0.1:{self._port}"
        self.is_cut = False
        self.bytes_a_second = None
        self._relays = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", self._port)
        return self

    async def __aexit__(self, *exception):
        self._server.close()
        for relay in self._relays:
            relay.cancel()
        await asyncio.gather(*self._relays, return_exceptions=True)

    def _accept(self, reader, writer):
        self._relays.add(asyncio.create_task(self._relay(reader, writer)))

    async def _relay(self, near_reader, near_writer):
        writers, damaged = [near_writer], False

        async def carry(reader, writer):
            nonlocal damaged
            while data := await reader.read(512 if self.bytes_a_second else 65536):
                if self.bytes_a_second:
                    await asyncio.sleep(len(data) / self.bytes_a_second)
                damaged = damaged or self.is_cut
                if not damaged:
                    writer.write(data)
            if not (damaged or self.is_cut):
                writer.close()

        try:
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target)
            writers.append(far_writer)
            await asyncio.gather(
                carry(near_reader, far_writer),
                carry(far_reader, near_writer),
                return_exceptions=True,
            )
        finally:
            for writer in writers:
                writer.close()


@asynccontextmanager
async def nats_cluster(folder):
    """Three nodes on loopback, from the shipped configuration."""
    program, routes = find_program("nats-server"), [spare_port() for _ in range(3)]
    nodes = []
    for number, route in enumerate(routes):
        port = spare_port()
        environment = {
            "NODE": f"node-{number}",
            "STORE": json.dumps(os.fspath(folder / f"node-{number}")),
            "NATS_LISTEN": f'"127.0.0.1:{spare_port()}"',
            "MQTT_LISTEN": f'"127.0.0.1:{port}"',
            "CLUSTER_LISTEN": f'"127.0.0.1:{route}"',
            "ROUTES": json.dumps([f"nats://127.0.0.1:{each}" for each in routes]),
        }
        settings = [f"{name}={value}" for name, value in environment.items()]
        command = ["env", *settings, program, "-c", CONFIGS / "nats.conf"]
        nodes.append(Server(command, port, folder / f"node-{number}.log"))
    try:
        for node in nodes:
            node.start()
        async with asyncio.timeout(DEADLINE_S):
            for node in nodes:
                while not await _answers(node.url):  # noqa: ASYNC110
                    await asyncio.sleep(0.2)
        yield nodes
    finally:
        for node in nodes:
            if node.process:
                node.kill()


async def _answers(url):
    try:
        async with connect(resolve(url)[0], identifier=f"probe{spare_port()}"):
            return True
    except LinkError:
        return False
