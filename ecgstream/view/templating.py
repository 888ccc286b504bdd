"""The pages that are filled in on the server. Every value is escaped."""

import math

from jinja2 import Environment, PackageLoader, StrictUndefined


def _clock(t: float) -> str:
    minutes, seconds = divmod(math.floor(max(t, 0) + 0.5), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


_TEMPLATES = Environment(
    loader=PackageLoader("ecgstream.view"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["clock"] = _clock


def render(template: str, **values: object) -> str:
    """Fill in a file of the templates folder."""
    return _TEMPLATES.get_template(template).render(values)
