"""What Prometheus scrapes."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.registry import Collector

from irsctl.daemon.service import Service
from irsctl.messages import State, Status

_AXES = ("across", "down")
_FIGURES = {
    "direct_dbm": "Estimated mean power by the direct path alone.",
    "surface_dbm": "Estimated mean power by way of the surface alone.",
    "scatter_dbm": "Estimated power that changes between readings.",
    "rician_k": "Estimated steady power over scattered power.",
    "mean_snr_db": "Estimated mean signal-to-noise ratio.",
    "capacity_bound_bps_hz": "Estimated upper bound on the ergodic capacity.",
}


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
        yield from _link_gauges(status)


def _link_gauges(status: Status) -> Iterator[Gauge]:
    """A figure that is null in the status is absent here."""
    for name, text, value in (
        ("power_dbm", "The served level under the standing pattern.", status.power_dbm),
        ("score_db", "The served level, less the loudest avoided one.", status.score_db),
        ("power_age_seconds", "Since the standing pattern was last read.", status.power_age_s),
        ("expected_loss_db", "Against the best pattern.", status.statistics["expected_loss_db"]),
    ):
        if value is not None:
            yield Gauge(f"irsctl_{name}", text, value)
    powers = Gauge("irsctl_receiver_power_dbm", "Each receiver's level.", labels=["receiver"])
    steps = Gauge("irsctl_phase_step_rad", "Of the strongest wave.", labels=["receiver", "axis"])
    figures = {k: Gauge(f"irsctl_{k}", text, labels=["receiver"]) for k, text in _FIGURES.items()}
    for receiver in status.receivers:
        if receiver.power_dbm is not None:
            powers.add_metric([receiver.name], receiver.power_dbm)
        for axis, step in zip(_AXES, receiver.statistics["phase_step_rad"] or (), strict=False):
            steps.add_metric([receiver.name, axis], step)
        for key, gauge in figures.items():
            if receiver.statistics[key] is not None:
                gauge.add_metric([receiver.name], receiver.statistics[key])
    yield from (gauge for gauge in (powers, steps, *figures.values()) if gauge.samples)
