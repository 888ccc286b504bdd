"""Commands to a bed that wait to see them take effect."""

import asyncio
from collections.abc import Callable

from ecgstream.config import BrokerSettings
from ecgstream.errors import EcgStreamError
from ecgstream.events import ActiveAlarm, Condition
from ecgstream.messages import Active, Message, Status
from ecgstream.mqtt.subscriber import Subscriber
from ecgstream.mqtt.topics import Channel
from ecgstream.mqtt.watch import OFFLINE_AFTER_S

_ANSWER_S = 5.0


async def acknowledge(
    broker: BrokerSettings, bed: str, condition: Condition | None = None
) -> list[ActiveAlarm]:
    """Acknowledge a bed's alarms, and give those that were waiting for it."""
    async with _subscriber(broker, bed) as subscriber:
        before = await _require_online(subscriber, bed)
        waiting = [
            alarm
            for alarm in before.alarms
            if condition in (None, alarm.condition) and (alarm.audible or not alarm.acknowledged)
        ]
        ids = {alarm.id for alarm in waiting}
        await subscriber.acknowledge(bed, condition)
        await _answer(
            subscriber,
            bed,
            lambda active: all(each.acknowledged for each in active.alarms if each.id in ids),
        )
    return waiting


async def pause_audio(broker: BrokerSettings, bed: str) -> float:
    """Pause a bed's alarm sounds, and give the seconds for which they stay paused."""
    async with _subscriber(broker, bed) as subscriber:
        await _require_online(subscriber, bed)
        await subscriber.pause_audio(bed)
        after = await _answer(subscriber, bed, lambda active: bool(active.audio_paused_until_t))
    return (after.audio_paused_until_t or after.t) - after.t


async def retire(broker: BrokerSettings, bed: str) -> None:
    """Erase what the broker retains of a bed that has gone for good."""
    async with _subscriber(broker, bed) as subscriber:
        status, _ = await _listen(subscriber)
        if status is None:
            raise EcgStreamError(f"the broker knows no bed named {bed!r}")
        if _is_live(status):
            raise EcgStreamError(f"the bed {bed!r} is being monitored: stop its monitor first")
        await subscriber.retire(bed)
        try:
            async with asyncio.timeout(_ANSWER_S):
                async for item in subscriber:
                    if isinstance(item, Message) and getattr(item.body, "reason", "") == "retired":
                        return
        except TimeoutError:
            raise EcgStreamError(
                f"the broker has kept {bed!r}: check that this user may write to its topics"
            ) from None


def _subscriber(broker: BrokerSettings, bed: str) -> Subscriber:
    return Subscriber(broker, beds=[bed], channels=[Channel.ACTIVE], wait=False)


def _is_live(status: Message[Status]) -> bool:
    return status.body.state == "online" and not status.retained


async def _listen(subscriber: Subscriber) -> tuple[Message[Status] | None, Active]:
    """The bed's status and alarms, as soon as a live heartbeat comes or it is clear none will."""
    status, active = None, Active(t=0.0)
    try:
        async with asyncio.timeout(OFFLINE_AFTER_S):
            async for item in subscriber:
                match item:
                    case Message(body=Active() as body):
                        active = body
                    case Message(body=Status() as body) if _is_live(status := item.with_body(body)):
                        break
    except TimeoutError:
        pass
    return status, active


async def _require_online(subscriber: Subscriber, bed: str) -> Active:
    status, active = await _listen(subscriber)
    if status is None:
        raise EcgStreamError(f"the broker knows no bed named {bed!r}: check the name and --broker")
    if not _is_live(status):
        raise EcgStreamError(f"the bed {bed!r} is offline, so it takes no commands")
    return active


async def _answer(subscriber: Subscriber, bed: str, is_done: Callable[[Active], bool]) -> Active:
    try:
        async with asyncio.timeout(_ANSWER_S):
            while True:
                match await anext(subscriber):
                    case Message(body=Active() as active, retained=False) if is_done(active):
                        return active
    except TimeoutError:
        raise EcgStreamError(
            f"the bed {bed!r} did not answer: check that this user may write to its commands topic"
        ) from None
