"""What to do between acquisitions."""

from dataclasses import replace
from statistics import fmean, median

import numpy as np

from irsctl.control.events import Event
from irsctl.control.tracking.allowance import Allowance
from irsctl.control.tracking.follower import Follower
from irsctl.control.tracking.level import BLOCK, Level
from irsctl.control.tracking.memory import Memory, Place
from irsctl.control.tracking.null import NullKeeper
from irsctl.control.tracking.recall import AUDIT_PROBES, EXTRA_PROBES, audit, recall
from irsctl.control.tracking.script import Script
from irsctl.core.units import to_db
from irsctl.estimate.base import Probe, Problem

# The least that counts as a jump and as drift. When maximizing, these are shares of what the
# surface adds to the amplitude: 3 dB and 0.3 dB where it carries the whole link. At a null they are
# shares of the leak: 10 dB and 3 dB.
_LEAST_JUMP = {"maximize": 0.3, "minimize": 2.0}
_LEAST_DRIFT = {"maximize": 0.035, "minimize": 0.4}
_PAUSE_BLOCKS = 20
_STEPS_A_SPELL = 36
_GLANCE_BLOCKS = (40, 1000)
"""How often to try better remembered answers: at first, and in the end."""
_SAVE_BLOCKS = 1000
"""How often what has been learned of the fading is worth saving."""
_MOST_PATIENCE = 10.0
"""Patience multiplies the drift that ends a rest. It grows each time that was only fading."""
_PATIENCE_KEPT = 0.99995


class Tracker:
    """Rests while the level holds, follows while it drifts, and recalls after a jump.

    Its script ends when only a new acquisition can help. With `fresh`, the present place has just
    been acquired, and its power may rest on a single reading.
    """

    answer: Probe

    def __init__(
        self,
        problem: Problem,
        memory: Memory,
        allowance: Allowance,
        rng: np.random.Generator,
        *,
        fresh: bool,
    ) -> None:
        self._problem, self._memory, self._allowance, self._rng = problem, memory, allowance, rng
        self._sign = 1 if problem.goal == "maximize" else -1
        self._level = Level(memory.fading)
        self._fresh = fresh
        self._patience = 1.0
        self._watched = 0
        self.events: list[Event] = []
        self._stay(memory.present)

    @property
    def power_dbm(self) -> float:
        return to_db(self._level.smooth**2)

    def run(self, before: Place | None = None) -> Script[Place | None]:
        """Returns the place that the next search should match; it comes back as `before`."""
        level, settled = self._level, True
        if before is not None and (yield from self._stays_poorer_than(before)):
            self.events.append(Event("change", "The link is still weaker than it was."))
            return None
        while True:
            if settled:
                yield from self._rest()
            if not level.changed:
                yield from self._follow()
            settled = not level.changed
            if level.changed and not (yield from self._recover()):
                return before if before and level.blocks <= _PAUSE_BLOCKS else self._memory.present

    def _stays_poorer_than(self, before: Place) -> Script[bool]:
        """A search made while the receiver was still being carried finds little, and the level
        under its answer then gives no sign of that. So a poor result earns one more search.
        """
        level = self._level
        poor = before.amplitude * (1 - _LEAST_JUMP["maximize"] * before.surface_share)
        while self._sign > 0 and level.smooth < poor and not level.changed:
            if level.blocks >= _PAUSE_BLOCKS and self._allowance.covers(1):
                return True
            yield from self._watch()
        return False

    def _rest(self) -> Script[None]:
        """Only watch, until the level has moved."""
        level = self._level
        resting: list[float] = []
        glance_at = glance_every = _GLANCE_BLOCKS[0]
        blocks = 0
        while not level.changed:
            yield from self._watch()
            blocks += 1
            if len(resting) < 8:
                resting.append(level.latest)
            least = max(self._least(_LEAST_DRIFT), 2 * level.step) * self._patience
            if abs(level.smooth - median(resting)) > least * level.reference and blocks > 3:
                return
            self._patience = 1 + (self._patience - 1) * _PATIENCE_KEPT
            if blocks % _SAVE_BLOCKS == 0:
                self._memory.touch()
            if blocks >= glance_at and not level.changed:
                glance_every = min(2 * glance_every, _GLANCE_BLOCKS[1])
                glance_at += glance_every
                if (yield from self._glance()):
                    return

    def _glance(self) -> Script[bool]:
        """A pattern found while the path was blocked may show nothing when the path clears."""
        least = self._level.smooth * (1 + self._least(_LEAST_JUMP))
        better = [p for p in self._memory.places[1:] if self._sign > 0 and p.amplitude > least]
        if not better or not self._allowance.covers(len(better) + EXTRA_PROBES):
            return False
        return (yield from self._recall(better, least))

    def _follow(self) -> Script[None]:
        """Steer after the link, until it has stood still for a spell."""
        level, home, layout = self._level, self._memory.present, self._problem.layout
        guide = Follower(layout, home) if self._sign > 0 else NullKeeper(layout, home, self._rng)
        if not guide.can_steer or not self._allowance.share:
            self._patience = _MOST_PATIENCE
            return
        drifting, then = False, self._watched
        while True:
            for _ in range(_STEPS_A_SPELL):
                yield from self._watch()
                yield from self._save_up(2)
                if level.changed:
                    if not drifting and self.answer is not home.probe:
                        # Following may itself have gone astray, so the old answer is judged.
                        self.answer = home.probe
                        level.dismiss()
                    return
                elapsed, then = self._watched - then + 2, self._watched
                yield from guide.step(elapsed, max(level.smooth, 1e-15), level.noise)
                self.answer = guide.answer
            here = replace(
                home, probe=guide.answer, power_dbm=self.power_dbm, estimate=guide.estimate()
            )
            if not guide.has_moved():
                break
            if not drifting:
                self.events.append(Event("drift", "The link is drifting, and is being followed."))
            self._memory.remember(here, in_passing=drifting)
            drifting = True
        yield from self._settle(self._memory.present, here, home, drifting)

    def _settle(self, last: Place, here: Place, home: Place, drifted: bool) -> Script[None]:
        """Keep what following found only if it measures better than where it began."""
        leads: list[float] = []
        while len(leads) < 8 and not self._level.changed:
            yield from self._save_up(1)
            lead = (yield here.probe) - (yield home.probe)
            leads.append(self._sign * lead / self._level.reference)
            if len(leads) >= 2 and min(leads) > 6 * self._level.noise:
                break
        if leads and min(fmean(leads), median(leads)) > 2 * self._level.noise / len(leads) ** 0.5:
            self._memory.remember(here, in_passing=drifted)
            self._patience = max(self._patience / 1.2, 1.0)
            message = f"The pattern was adjusted to the link, which reads {self.power_dbm:.1f} dBm."
            self.events.append(Event("adjusted", message))
        else:
            self._patience = min(self._patience * 1.5, _MOST_PATIENCE)
            if last is not home:
                self._memory.remember(home, in_passing=True)
        self.answer = self._memory.present.probe

    def _recover(self) -> Script[bool]:
        """Returns whether the link is served again without a new acquisition."""
        level, memory = self._level, self._memory
        rose, was_dbm = level.smooth > level.reference, to_db(level.reference**2)
        now = level.latest if level.abrupt else level.smooth
        moved = f"{'rose' if rose else 'fell'} from {was_dbm:.1f} to {to_db(now**2):.1f} dBm"
        change = Event("change", f"The power {moved}, more than fading explains.")
        # Just after a search, the reference may have been one wild reading.
        doubtful = self._fresh and not level.confirmed
        self._fresh = False
        self.events += [] if doubtful else [change]
        if self._allowance.share:
            waited = yield from self._save_up(len(memory.places) + EXTRA_PROBES + AUDIT_PROBES)
            now = level.latest if waited else now
            if waited and abs(now / level.reference - 1) < self._least(_LEAST_JUMP) / 2:
                level.dismiss()
                return True
            if (yield from self._recall(memory.places[1:], now)):
                return True
        here = replace(memory.present, probe=self.answer, power_dbm=to_db(now**2))
        plausible = self._sign > 0 and (rose or doubtful)
        if not self._allowance.share or (
            plausible and (yield from audit(self._problem, here, now, self._rng))
        ):
            memory.remember(here)
            self._stay(here)
            return True
        self.events += [change] if doubtful else []
        return False

    def _recall(self, places: list[Place], present: float) -> Script[bool]:
        found = yield from recall(self._problem, places, present, self._rng)
        if found is None:
            return False
        place, amplitude = found
        self._memory.remember(place)
        self._stay(place, amplitude)
        message = f"A remembered pattern fits the link, and reads {self.power_dbm:.1f} dBm."
        self.events.append(Event("recalled", message))
        return True

    def _stay(self, place: Place, amplitude: float | None = None) -> None:
        self.answer = place.probe
        self._level.restart(amplitude or place.amplitude, self._least(_LEAST_JUMP))

    def _least(self, by_goal: dict[str, float]) -> float:
        share = self._memory.present.surface_share if self._sign > 0 else 1.0
        return by_goal[self._problem.goal] * share

    def _watch(self) -> Script[None]:
        amplitudes = []
        for _ in range(BLOCK):
            amplitudes.append((yield self.answer))
        self._watched += BLOCK
        self._level.add(amplitudes)

    def _save_up(self, probes: int) -> Script[bool]:
        """Watch until so many probes are allowed. Returns whether that took any time."""
        before = self._watched
        while not self._allowance.covers(probes):
            yield from self._watch()
        return self._watched > before
