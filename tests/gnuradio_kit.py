"""Finds the Python that has GNU Radio, and stands in for the air between two flowgraphs."""

import subprocess
import sys
import threading
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import zmq

from irsctl_drivers.flowgraphs import pilots


@cache
def python_with(module):
    for python in (sys.executable, "/usr/bin/python3"):
        trial = [python, "-c", f"import {module}"]
        if Path(python).exists() and subprocess.run(trial, capture_output=True).returncode == 0:
            return python
    pytest.skip(f"needs a Python with {module}")


class Air:
    """Passes the transmitter's samples through a rig's channel, to a radio with its own carrier."""

    def __init__(self, rig, transmitter_stream, offset, noise_rms):
        self._rig, self._offset, self._noise_rms = rig, offset, noise_rms
        self._context = zmq.Context()
        self._sent, self._heard = self._context.socket(zmq.SUB), self._context.socket(zmq.PUB)
        self._sent.linger = self._heard.linger = 0
        self._sent.subscribe(b"")
        self._sent.connect(transmitter_stream)
        self.endpoint = f"tcp://127.0.0.1:{self._heard.bind_to_random_port('tcp://127.0.0.1')}"
        self.last = np.zeros((0, rig.world.antennas))
        """The latest frame that was sent."""
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def close(self):
        self._context.term()
        self._thread.join()

    def beam(self):
        """The beam that is on the air, up to a common phase, whatever irsctl believes."""
        weights = pilots.tone().conj() @ self.last
        return weights / np.linalg.norm(weights)

    def _carry(self):
        rng, count = np.random.default_rng(0), 0
        with self._sent, self._heard:
            try:
                while True:
                    sent = np.frombuffer(self._sent.recv(), np.complex64)
                    sent = sent.reshape(-1, self._rig.world.antennas)
                    self.last = np.concatenate([self.last, sent])[-pilots.FRAME :]
                    turn = np.exp(2j * np.pi * self._offset * (count + np.arange(len(sent))))
                    noise = rng.normal(0, self._noise_rms / 2**0.5, 2 * len(sent)).view(complex)
                    heard = sent @ self._rig.measure("coherent").channel * turn + noise
                    self._heard.send(heard.astype(np.complex64).tobytes())
                    count += len(sent)
            except zmq.ContextTerminated:
                pass
