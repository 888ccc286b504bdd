"""What a bed measures and watches for. To add an analysis, add it to ``ANALYSES``."""

from ecgstream.alarms.rules import Rule
from ecgstream.analyses.base import Analysis, Numeric
from ecgstream.analyses.fetal_rate import FetalWatch
from ecgstream.analyses.rhythm import Rhythm

ANALYSES: list[type[Analysis]] = [Rhythm, FetalWatch]


def declared_rules() -> dict[str, Rule]:
    """Every condition that an analysis can find, by name."""
    return {rule.name: rule for analysis in ANALYSES for rule in analysis.conditions}


def declared_numerics() -> dict[str, Numeric]:
    """Every value that an analysis can measure, by name."""
    return {numeric.name: numeric for analysis in ANALYSES for numeric in analysis.numerics}


def declared_limits() -> dict[str, float]:
    """The defaults of the limits that analyses add to the fields of ``Limits``."""
    return {name: value for analysis in ANALYSES for name, value in analysis.limits.items()}
