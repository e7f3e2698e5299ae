"""Tracking is written as scripts: generators that yield a probe and are sent its amplitude."""

from collections.abc import Generator
from typing import TypeVar

from irsctl.estimate.base import Probe

Result = TypeVar("Result")

Script = Generator[Probe, float, Result]
"""Amplitudes are in √mW."""
