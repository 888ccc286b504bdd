"""What one page has not been sent yet, pulled from the ward in one batch."""

import logging
from dataclasses import dataclass, field
from itertools import islice

from ecgstream.events import Heart
from ecgstream.view import cards
from ecgstream.view.bed import BedView
from ecgstream.view.history import TRACE_KEYS, History, Json, encode_excerpt
from ecgstream.view.ward import WardView

log = logging.getLogger(__name__)

# Enough to fill the widest sweep at once, and all that a page gets after falling behind.
_TILE_BACKLOG_S = 12.0
_BED_BACKLOG_S = 40.0
_MARKS_BACKLOG = 300


@dataclass(slots=True)
class _Sent:
    history: History
    open_bed: str | None
    samples: dict[Heart, int] = field(default_factory=dict)
    lead: int | None = None
    marks: int = 0
    parts: Json = field(default_factory=dict)


class Feed:
    """Nothing is queued for a page: it only has a place on each bed's rings."""

    def __init__(self, ward: WardView) -> None:
        self._ward = ward
        self._names: list[str] | None = None
        self._sent: dict[str, _Sent] = {}
        self._failing: set[str] = set()

    def next_update(self, open_bed: str | None, now: float) -> Json:
        """The changes for a page that shows one bed, or with None the whole ward."""
        beds = self._ward.shown_beds(now)
        changes = (self._change_or_fault(bed, open_bed, now) for bed in beds)
        update: Json = {
            "broker_lost": self._ward.broker_lost,
            "beds": [change for change in changes if len(change) > 1],
        }
        names = [bed.name for bed in beds]
        if names != self._names:
            update["names"] = self._names = names
            self._sent = {name: self._sent[name] for name in names if name in self._sent}
        return update

    def _change_or_fault(self, bed: BedView, open_bed: str | None, now: float) -> Json:
        try:
            change = self._change(bed, open_bed, now)
        except Exception:
            self._sent.pop(bed.name, None)
            if bed.name in self._failing:
                return {"name": bed.name}
            log.exception("%s: the view cannot show this bed", bed.name)
            self._failing.add(bed.name)
            return {"name": bed.name, "reset": True, "card": cards.fault_card()}
        self._failing.discard(bed.name)
        return change

    def _change(self, bed: BedView, open_bed: str | None, now: float) -> Json:
        change: Json = {"name": bed.name}
        is_open = bed.name == open_bed
        sent = self._sent.get(bed.name)
        if sent is None or sent.history is not bed.history or sent.open_bed != open_bed:
            sent = self._sent[bed.name] = _Sent(bed.history, open_bed)
            change["reset"] = True
        parts = {"card": cards.card(bed, now, blame_bed=self._ward.can_blame_beds(now))}
        if is_open:
            parts["detail"] = cards.detail(bed, now)
        change |= {key: part for key, part in parts.items() if part != sent.parts.get(key)}
        sent.parts = parts
        if is_open or open_bed is None:
            change |= _new_samples(bed, sent) | _new_marks(sent)
        return change


def _new_samples(bed: BedView, sent: _Sent) -> Json:
    is_open = sent.open_bed is not None
    traces = {}
    for heart, ring in sent.history.rings.items():
        if heart is Heart.FETAL and not is_open:
            continue
        lead = None if is_open else min(bed.tile_lead, ring.leads - 1)
        if lead != sent.lead:
            sent.lead, sent.samples = lead, {}
        if sent.samples.get(heart) == ring.stop:
            continue
        backlog = round(ring.fs * (_BED_BACKLOG_S if is_open else _TILE_BACKLOG_S))
        excerpt = ring.read(max(sent.samples.get(heart, 0), ring.stop - backlog))
        sent.samples[heart] = ring.stop
        traces[TRACE_KEYS[heart]] = encode_excerpt(excerpt, sent.history.names(heart), lead)
    return traces


def _new_marks(sent: _Sent) -> Json:
    count = min(sent.history.marks_ever - sent.marks, _MARKS_BACKLOG)
    sent.marks = sent.history.marks_ever
    return {"beats": list(islice(reversed(sent.history.marks), count))[::-1]} if count else {}
