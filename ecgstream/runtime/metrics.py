"""The beds' counters for Prometheus."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ecgstream.errors import EcgStreamError
from ecgstream.messages import Counters

log = logging.getLogger(__name__)

_SHED_KINDS = ("alarms", "beats", "rates", "frames", "samples")


class _Beds(Collector):
    def __init__(self, counters: Callable[[], Mapping[str, Counters]]) -> None:
        self._counters = counters

    def collect(self) -> list[Metric]:
        bed = ["bed"]
        lag = GaugeMetricFamily("ecgstream_lag_seconds", "Longest wait of a sample", labels=bed)
        queued = GaugeMetricFamily("ecgstream_outbox_messages", "Unconfirmed messages", labels=bed)
        backlog = GaugeMetricFamily(
            "ecgstream_worker_samples", "Samples waiting for a heavy stage", labels=bed
        )
        shed = CounterMetricFamily("ecgstream_shed", "Dropped by kind", labels=[*bed, "kind"])
        reconnects = CounterMetricFamily("ecgstream_reconnects", "Broker reconnections", labels=bed)
        restarts = CounterMetricFamily("ecgstream_restarts", "Restarts after a fault", labels=bed)
        for name, counters in self._counters().items():
            lag.add_metric([name], counters.lag_ms / 1000)
            queued.add_metric([name], counters.queued)
            backlog.add_metric([name], counters.samples_queued)
            reconnects.add_metric([name], counters.reconnects)
            restarts.add_metric([name], counters.restarts)
            for kind in _SHED_KINDS:
                shed.add_metric([name, kind], getattr(counters, f"{kind}_shed"))
        return [lag, queued, backlog, shed, reconnects, restarts]


@contextmanager
def serve_metrics(
    host: str, port: int, counters: Callable[[], Mapping[str, Counters]]
) -> Iterator[None]:
    """Answer Prometheus on a thread."""
    registry = CollectorRegistry()
    registry.register(_Beds(counters))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise EcgStreamError(
            f"cannot serve metrics on {host} port {port} ({error.strerror}): "
            "choose another with --metrics-port"
        ) from None
    log.info("metrics: http://%s:%d/metrics", host, server.server_port)
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
