"""The page's files, and the few things that it asks for outside its Bokeh session."""

from http import HTTPStatus
from pathlib import Path
from typing import Any

from bokeh.util.token import generate_jwt_token, generate_session_id
from tornado.web import RequestHandler, StaticFileHandler

from ecgstream.errors import EcgStreamError
from ecgstream.events import Alarm
from ecgstream.mqtt.subscriber import Subscriber
from ecgstream.view.access import refuse
from ecgstream.view.history import REVIEW_S
from ecgstream.view.ward import WardView

_STATIC = Path(__file__).parent / "static"
# Nothing comes from elsewhere, and no inline script runs. Bokeh sets its styles inline, and
# tools that drive a browser need eval.
_CONTENT_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; base-uri 'none'; frame-ancestors 'self'"
)


def routes(ward: WardView, subscriber: Subscriber) -> list[Any]:
    """Tornado's table of them."""
    files = {"path": str(_STATIC)}
    shared = {"ward": ward, "subscriber": subscriber}
    return [
        (r"/(|bed/[^/]+)", _Page, files),
        (r"/assets/(.*)", _Asset, files),
        (r"/api/session", _SessionToken),
        (r"/api/review", _Review, shared),
        (r"/api/(acknowledge|pause-audio)", _Command, shared),
    ]


class _Asset(StaticFileHandler):
    def set_extra_headers(self, path: str) -> None:
        self.set_header("Cache-Control", "no-cache")
        self.set_header("Content-Security-Policy", _CONTENT_POLICY)

    def get_content_type(self) -> str:
        # The system's own table may be wrong about this one, and a browser would then refuse it.
        return "text/javascript" if self.path.endswith(".js") else super().get_content_type()


class _Page(_Asset):
    """The same document at every address. It holds no name, so there is nothing to escape."""

    def parse_url_path(self, url_path: str) -> str:
        return "index.html"


class _SessionToken(RequestHandler):
    def post(self) -> None:
        self.finish({"token": generate_jwt_token(generate_session_id(signed=False), signed=False)})


class _BedRequest(RequestHandler):
    def initialize(self, ward: WardView, subscriber: Subscriber) -> None:
        self._ward = ward
        self._subscriber = subscriber

    def prepare(self) -> None:
        self.set_header("Cache-Control", "no-store")
        if bed := self._ward.beds.get(self.get_query_argument("bed", "", strip=False)):
            self._bed = bed
        else:
            refuse(self, HTTPStatus.NOT_FOUND, "there is no such bed")


class _Review(_BedRequest):
    def get(self) -> None:
        history = self._bed.history
        if key := self.get_query_argument("alarm", ""):
            entry = self._bed.log.entries.get(key)
            review = entry.review() if entry else None
        else:
            review = history.review(history.stop_s - REVIEW_S, history.stop_s)
        if review:
            self.finish(review)
        else:
            # An expected answer, which as an HTTP error would be logged in the browser's console.
            self.finish({"missing": "this view holds no waveform from that time"})


class _Command(_BedRequest):
    async def post(self, action: str) -> None:
        try:
            if action == "pause-audio":
                await self._subscriber.pause_audio(self._bed.name)
            elif ids := self._shown_ids():
                await self._subscriber.acknowledge(self._bed.name, ids=ids)
        except EcgStreamError as error:
            refuse(self, HTTPStatus.SERVICE_UNAVAILABLE, str(error))
        else:
            self.finish({})

    def _shown_ids(self) -> list[str]:
        """The episodes that the page showed when it was clicked, if they are still in force."""
        if offline := self._bed.watch.offline:
            answerable = dict([offline])
        else:
            answerable = {key: each.alarm for key, each in self._bed.in_force(Alarm).items()}
        keys = self.get_query_arguments("alarm") or answerable
        return [answerable[key].id for key in keys if key in answerable]
