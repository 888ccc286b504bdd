"""A real-time ECG monitor.

The names here are the public interface. They load on first use, so the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ecgstream.clients.alarms import subscribe_alarms
    from ecgstream.errors import EcgStreamError, InputError
    from ecgstream.events import Advisory, Alarm, Beat, Condition, Numerics, Rate
    from ecgstream.limits import Limits
    from ecgstream.messages import Message
    from ecgstream.monitor import Monitor
    from ecgstream.mqtt.subscriber import Subscriber

_MODULES = {
    "Advisory": "events",
    "Alarm": "events",
    "Beat": "events",
    "Condition": "events",
    "EcgStreamError": "errors",
    "InputError": "errors",
    "Limits": "limits",
    "Message": "messages",
    "Monitor": "monitor",
    "Numerics": "events",
    "Rate": "events",
    "Subscriber": "mqtt.subscriber",
    "subscribe_alarms": "clients.alarms",
}
__all__ = [
    "Advisory",
    "Alarm",
    "Beat",
    "Condition",
    "EcgStreamError",
    "InputError",
    "Limits",
    "Message",
    "Monitor",
    "Numerics",
    "Rate",
    "Subscriber",
    "subscribe_alarms",
]


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
