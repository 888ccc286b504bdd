"""What a bed measures and watches for. To add an analysis, add it to ``ANALYSES``."""

from ecgstream.alarms.rules import Rule
from ecgstream.analyses.afib import AtrialFibrillation
from ecgstream.analyses.arrest import Arrest
from ecgstream.analyses.base import Analysis, Numeric
from ecgstream.analyses.ectopy import Ectopy
from ecgstream.analyses.fetal.analysis import FetalHeart
from ecgstream.analyses.heart_rate import HeartRate
from ecgstream.analyses.hrv import HeartRateVariability
from ecgstream.analyses.technical import Technical
from ecgstream.analyses.ventricular import Ventricular
from ecgstream.analyses.waves import Waves

ANALYSES: list[type[Analysis]] = [
    Ventricular,
    HeartRate,
    Arrest,
    Technical,
    Ectopy,
    FetalHeart,
    AtrialFibrillation,
    Waves,
    HeartRateVariability,
]
"""They run in this order, and each can read the findings of those before it."""


def declared_rules() -> dict[str, Rule]:
    """Every condition that an analysis can find, by name."""
    return {rule.name: rule for analysis in ANALYSES for rule in analysis.conditions}


def declared_numerics() -> dict[str, Numeric]:
    """Every value that an analysis can measure, by name."""
    return {numeric.name: numeric for analysis in ANALYSES for numeric in analysis.numerics}


def declared_limits() -> dict[str, float]:
    """The defaults of the limits that analyses add to the fields of ``Limits``."""
    return {name: value for analysis in ANALYSES for name, value in analysis.limits.items()}
