"""What an analysis declares, and what the monitor asks of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ecgstream.alarms.rules import Rule


@dataclass(frozen=True, slots=True)
class Numeric:
    """The declaration of a value that an analysis measures."""

    name: str
    """Its key in messages, which ends in its unit: ``qt_ms``."""
    label: str
    """Its name for people."""
    unit: str
    decimals: int = 0


class Analysis:
    """Turns samples and beats into findings and values.

    Messages, settings, the page, the recorder and the report follow its declarations.
    """

    conditions: ClassVar[tuple[Rule, ...]] = ()
    numerics: ClassVar[tuple[Numeric, ...]] = ()
    limits: ClassVar[Mapping[str, float]] = {}
    """The defaults of the limits that its conditions name, unless ``Limits`` has such a field."""
