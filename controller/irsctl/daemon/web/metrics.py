"""What Prometheus scrapes."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.registry import Collector

from irsctl.daemon.service import Service
from irsctl.messages import State


def build_registry(service: Service) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_DaemonCollector(service))
    ProcessCollector(registry=registry)
    return registry


class _DaemonCollector(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        status, loop = self._service.status(), self._service.loop
        state = Gauge("irsctl_state", "1 for the daemon's state.", labels=["state"])
        for name in get_args(State):
            state.add_metric([name], name == status.state)
        up = Gauge("irsctl_device_up", "1 while the device works.", labels=["device"])
        faults = Counter("irsctl_device_faults", "Failures of the device.", labels=["device"])
        for device in status.devices:
            up.add_metric([device.name], device.ok)
            faults.add_metric([device.name], device.faults)
        events = Counter("irsctl_events", "Events since the start.", labels=["kind"])
        for kind, count in loop.feed.counts().items():
            events.add_metric([kind], count)
        yield from (state, up, faults, events)
        yield Counter("irsctl_probes", "Readings, over all restarts.", status.probes)
        yield Gauge("irsctl_store_up", "1 while the store can be written.", not loop.journal.fault)
        if status.power_dbm is not None:
            yield Gauge("irsctl_power_dbm", "Power under the standing pattern.", status.power_dbm)
