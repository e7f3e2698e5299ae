"""What to do between searches."""

from dataclasses import replace
from statistics import fmean, median
from typing import Literal

import numpy as np

from irsctl.control.events import Event
from irsctl.control.tracking.allowance import Allowance
from irsctl.control.tracking.fading import Fading
from irsctl.control.tracking.follower import Follower
from irsctl.control.tracking.level import BLOCK, LEAST_AMPLITUDE, Level
from irsctl.control.tracking.memory import Memory, RememberedPattern
from irsctl.control.tracking.null import NullKeeper
from irsctl.control.tracking.recall import AUDIT_PROBES, EXTRA_PROBES, audit, recall
from irsctl.control.tracking.script import Script
from irsctl.control.tracking.setback import Setback
from irsctl.core.units import to_db
from irsctl.estimate.base import Probe, Problem

Reason = Literal["change", "retry"]
"""Why a search is needed."""

# The least that counts as a jump and as drift. When maximizing, these are shares of what the
# surface adds to the amplitude: 3 dB and 0.3 dB where it carries the whole link. At a null they are
# shares of the leak: 10 dB and 3 dB.
_LEAST_JUMP = {"maximize": 0.3, "minimize": 2.0}
_LEAST_DRIFT = {"maximize": 0.035, "minimize": 0.4}
_DRIFT_STEPS = 2.0
"""On a noisy link, drift must also exceed this many of the level's steps between blocks."""
_RESTING_BLOCKS, _FEWEST_RESTING_BLOCKS = 8, 4
"""Drift is counted from the median of a rest's first blocks, once there are a few."""
_STEPS_A_SPELL = 36
"""Pairs of probes between two judgements of whether the link still moves: three for a slow axis."""
_MOST_SETTLING_PAIRS, _PLAIN_LEAD, _LEAST_LEAD = 8, 6.0, 2.0
"""What following found is read against where it began so many times, or twice if it leads by six
times the noise. It is kept if it leads by two standard errors."""
_MOST_PATIENCE = 10.0
"""Patience multiplies the drift that ends a rest. It grows each time that was only fading."""
_PATIENCE_GAINED, _PATIENCE_LOST, _PATIENCE_KEPT = 1.5, 1.2, 0.99995
"""After following in vain; after following to some purpose; and with each block."""
_GLANCE_BLOCKS = (40, 1000)
"""How often to try better remembered answers: at first, and in the end."""
_SAVE_BLOCKS = 1000
"""How often what has been learned of the fading is worth saving."""

_PAUSE_READINGS = 100
"""How long a person takes to walk past, or to put a receiver down, before a search begins."""
_RETRY_READINGS = (128, 32_768)
"""The wait after a fruitless search doubles from the first of these to the second."""
_SEARCHES_TO_ACCEPT, _READINGS_TO_ACCEPT = 2, 2000
"""A weaker link on which so many searches found nothing better is, so much later, the new norm."""


class Tracker:
    """Rests while the level holds, follows while it drifts, and waits or recalls after a change.

    `track` and `resume` are its scripts. Each ends when only a search can help.
    """

    answer: Probe
    _has_effect: bool
    _needs_trimming: bool

    def __init__(
        self, problem: Problem, memory: Memory, allowance: Allowance, rng: np.random.Generator
    ) -> None:
        self._problem, self._memory, self._allowance, self._rng = problem, memory, allowance, rng
        self._sign = 1 if problem.goal == "maximize" else -1
        self._level = Level(memory.fading)
        self._interim: Level | None = None
        """The level during a setback, or without an effect. Nothing that it learns is kept."""
        self._before: tuple[float, float] | None = None
        """The amplitude and share that were last held for a while, ahead of a run of searches."""
        self._patience = 1.0
        self._watched = 0
        self._retry_readings = _RETRY_READINGS[0]
        self.events: list[Event] = []
        self.setback: Setback | None = None
        self.no_signal = False
        self._stay(memory.present)

    @property
    def amplitude(self) -> float | None:
        """Smoothed, under `answer`. None until that has been watched."""
        level = self._interim or self._level
        if level.blocks:
            return level.present
        return None if self.setback is None else self.setback.now

    @property
    def needs_reference(self) -> bool:
        """Whether the memory no longer says what to expect of the answer, and nothing will."""
        return self.setback is None and (self._level.changed or not self._has_effect)

    def is_usual(self, amplitude: float) -> bool:
        return abs(amplitude / self._level.reference - 1) < self._least(_LEAST_JUMP) / 2

    def track(self, *, after_change: bool = False, no_signal: bool = False) -> Script[Reason]:
        """Begin on the memory's present pattern."""
        if self._before is None or self._level.blocks * BLOCK > _PAUSE_READINGS:
            self._before = self._level.reference, self._share
        before, self._before = self._before, self._before if after_change else None
        self._stay(self._memory.present)
        self.no_signal = no_signal
        if after_change and self._has_effect and (yield from self._stays_poorer_than(*before)):
            self.events.append(Event("change", "The link is still weaker than it was."))
            return "retry"
        return (yield from self.resume())

    def resume(self, *, restored: bool = False) -> Script[Reason]:
        """Carry on with the same answer."""
        if restored:
            self._restore()
        while True:
            if self.setback is not None or not self._has_effect:
                reason = yield from self._wait_to_retry()
            elif self._level.changed:
                reason = yield from self._recover()
            else:
                self._retry_readings = _RETRY_READINGS[0]
                reason = None
                if not self._needs_trimming:
                    yield from self._rest()
                self._needs_trimming = False
                if not self._level.changed:
                    yield from self._follow()
            if reason is not None:
                return reason

    def _stays_poorer_than(self, amplitude: float, share: float) -> Script[bool]:
        """A search made while the receiver was still being carried finds little, and the level
        under its answer then gives no sign of that. So a poor result earns one more search.
        """
        level, since = self._level, self._watched
        poor = amplitude * (1 - _LEAST_JUMP["maximize"] * share)
        while self._sign > 0 and level.smooth < poor and not level.changed:
            if self._watched - since >= _PAUSE_READINGS and self._allowance.covers(1):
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
            if level.disturbed:
                continue
            blocks += 1
            if len(resting) < _RESTING_BLOCKS:
                resting.append(level.latest)
            least = max(self._least(_LEAST_DRIFT), _DRIFT_STEPS * level.step) * self._patience
            drift = abs(level.smooth - median(resting)) / level.reference
            if drift > least and blocks >= _FEWEST_RESTING_BLOCKS:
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
        better = [p for p in self._memory.patterns[1:] if self._sign > 0 and p.amplitude > least]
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
                while not level.changed and (level.disturbed or not self._allowance.covers(2)):
                    yield from self._watch()
                if level.changed:
                    if drifting:
                        self._memory.remember(self._followed(home, guide), in_passing=True)
                    elif self.answer is not home.probe:
                        # Following may itself have gone astray, so the old answer is judged.
                        self.answer = home.probe
                        level.dismiss()
                    return
                elapsed, then = self._watched - then + 2, self._watched
                yield from guide.step(elapsed, max(level.smooth, LEAST_AMPLITUDE), level.noise)
                self.answer = guide.answer
            here = self._followed(home, guide)
            if not guide.has_moved():
                break
            if not drifting:
                self.events.append(Event("drift", "The link is drifting, and is being followed."))
            self._memory.remember(here, in_passing=drifting)
            drifting = True
        yield from self._settle(here, home, drifting)

    def _followed(self, home: RememberedPattern, guide: Follower | NullKeeper) -> RememberedPattern:
        power_dbm = to_db(self._level.smooth**2)
        return replace(home, probe=guide.answer, power_dbm=power_dbm, estimate=guide.estimate())

    def _settle(
        self, here: RememberedPattern, home: RememberedPattern, drifted: bool
    ) -> Script[None]:
        """Keep what following found only if it measures better than where it began."""
        level = self._level
        leads: list[float] = []
        while len(leads) < _MOST_SETTLING_PAIRS and not level.changed:
            if not self._allowance.covers(1):
                yield from self._watch()
                continue
            lead = (yield here.probe) - (yield home.probe)
            leads.append(self._sign * lead / level.reference)
            if len(leads) >= 2 and min(leads) > _PLAIN_LEAD * level.noise:
                break
        if (
            leads
            and min(fmean(leads), median(leads)) > _LEAST_LEAD * level.noise / len(leads) ** 0.5
        ):
            self._memory.remember(here, in_passing=drifted)
            self._patience = max(self._patience / _PATIENCE_LOST, 1.0)
            message = (
                f"The pattern was adjusted to the link, which reads {self._dbm(level.smooth)}."
            )
            self.events.append(Event("adjusted", message))
        else:
            self._patience = min(self._patience * _PATIENCE_GAINED, _MOST_PATIENCE)
            if drifted:
                self._memory.remember(home, in_passing=True)
        self.answer = self._memory.present.probe

    def _recover(self) -> Script[Reason | None]:
        """The level has changed. Returns None if the link is served again without a search."""
        level, now = self._level, self._level.present
        if self.is_usual(now):
            level.dismiss()
            return None
        self._report_change(level.reference, now)
        if self._sign * (now - level.reference) > 0:
            return (yield from self._take_up(now))
        least = self._least(_LEAST_JUMP)
        self.setback = Setback(self._problem, level.reference, now, self._share, least, level.noise)
        return (yield from self._meet(self.setback))

    def _take_up(self, now: float) -> Script[Reason | None]:
        """The level got better, or the surface had no effect until now."""
        memory, allowance = self._memory, self._allowance
        while allowance.share and not allowance.covers(self._probes_to_recover):
            yield from self._watch()
            now = (self._interim or self._level).latest
        if self._has_effect and self.is_usual(now):
            self._restore()
            return None
        here = replace(memory.present, probe=self.answer, power_dbm=to_db(now**2))
        if allowance.share:
            if (yield from self._recall(memory.patterns[1:], now)):
                return None
            hopeful = self._sign > 0 and self._has_effect
            if not (hopeful and (yield from audit(self._problem, here, now, self._rng))):
                return "change"
        memory.remember(here)
        self._stay(here)
        self._needs_trimming = True
        return None

    def _meet(self, setback: Setback) -> Script[Reason | None]:
        """Wait out a blockage, or recall, or else ask for a search."""
        patterns, probes, blocked = self._memory.patterns, self._probes_to_recover, False
        while True:
            ending = yield from self._wait(0, probes)
            if ending == "due" and (yield from setback.is_blockage(self.answer, self._rng)):
                message = "Every pattern reads as much weaker, so the present one is kept."
                self.events += [] if blocked else [Event("blocked", message)]
                blocked, ending = True, (yield from self._wait(_PAUSE_READINGS, probes))
            if ending == "restored":
                return None
            if ending == "due":
                return None if (yield from self._recall(patterns[1:], setback.now)) else "change"

    def _wait_to_retry(self) -> Script[Reason | None]:
        """A search was fruitless. Try again less and less often, or as soon as the level moves."""
        setback = self.setback
        accepting = setback is not None and setback.searches_kept >= _SEARCHES_TO_ACCEPT
        ending = yield from self._wait(
            _READINGS_TO_ACCEPT if accepting else self._retry_readings, self._probes_to_recover
        )
        if ending == "restored":
            return None
        now = self.amplitude or self._level.reference
        if ending == "changed":
            self.no_signal = False
            return (yield from self._take_up(now) if setback is None else self._meet(setback))
        if accepting:
            self._memory.remember(replace(self._memory.present, power_dbm=to_db(now**2)))
            self._stay(self._memory.present)
            return None
        self._retry_readings = min(2 * self._retry_readings, _RETRY_READINGS[1])
        if (yield from self._recall(self._memory.patterns[1:], now)):
            return None
        self.events.append(Event("retrying", "The last search found nothing. Searching again."))
        return "retry"

    def _wait(self, readings: int, probes: int) -> Script[Literal["restored", "changed", "due"]]:
        """Watch, and learn nothing, for so many readings and until so many probes are allowed."""
        setback, until = self.setback, self._watched + readings
        expected = self._level.reference if setback is None else setback.now
        interim = self._interim = Level(Fading(), expected, self._least(_LEAST_JUMP))
        while self._watched < until or not self._allowance.covers(probes):
            yield from self._watch()
            if setback is not None:
                if setback.is_over(interim.latest if setback.is_distinct else interim.smooth):
                    self._restore()
                    return "restored"
                setback.now = interim.present if interim.changed else interim.reference
            if interim.changed:
                self._report_change(interim.reference, interim.present)
                return "changed"
        return "due"

    def _restore(self) -> None:
        self._level.resume()
        self.setback, self._interim, self.no_signal = None, None, False
        self.events.append(Event("restored", "The power is back, under the same pattern."))

    def _report_change(self, before: float, now: float) -> None:
        what = "score" if len(self._problem.receivers) > 1 else "power"
        moved = f"{'rose' if now > before else 'fell'} from {to_db(before**2):.1f}"
        message = f"The {what} {moved} to {self._dbm(now)}, more than fading explains."
        self.events.append(Event("change", message))

    def _recall(self, patterns: list[RememberedPattern], present: float) -> Script[bool]:
        effective = [p for p in patterns if p.estimate.surface_matters is not False]
        found = yield from recall(self._problem, effective, present, self._rng)
        if found is None:
            return False
        pattern, amplitude = found
        self._memory.remember(pattern)
        self._stay(pattern, amplitude)
        self._needs_trimming = True  # a receiver is never put back exactly
        message = f"A remembered pattern fits the link, and reads {self._dbm(amplitude)}."
        self.events.append(Event("recalled", message))
        return True

    def _stay(self, pattern: RememberedPattern, amplitude: float | None = None) -> None:
        self.answer, self._share = pattern.probe, pattern.surface_share
        self._needs_trimming = False
        self._has_effect = pattern.estimate.surface_matters is not False
        self.setback, self._interim, self.no_signal = None, None, False
        self._level.restart(amplitude or pattern.amplitude, self._least(_LEAST_JUMP))

    @property
    def _probes_to_recover(self) -> int:
        return len(self._memory.patterns) + EXTRA_PROBES + AUDIT_PROBES

    def _least(self, by_goal: dict[str, float]) -> float:
        return by_goal[self._problem.goal] * (self._share if self._sign > 0 else 1.0)

    def _dbm(self, amplitude: float) -> str:
        return f"{to_db(amplitude**2):.1f} {'dB' if len(self._problem.receivers) > 1 else 'dBm'}"

    def _watch(self) -> Script[None]:
        level = self._interim or self._level
        amplitudes: list[float] = []
        while not level.is_block(amplitudes):
            amplitudes.append((yield self.answer))
        self._watched += len(amplitudes)
        level.add(amplitudes)
