"""Turns a finished inference into findings. A part changes only on clear evidence."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from irsctl.calibration.dead import dead_entries
from irsctl.calibration.findings import TileFindings, Verdict
from irsctl.calibration.fitting import MOST_WAVES, step
from irsctl.calibration.inference import LEAST_WAVE_SHARE, SURE_WAVE_SHARE, Inference
from irsctl.calibration.tables import centre_and_radius, near
from irsctl.core.arrays import Complexes, Floats, Indices
from irsctl.core.layout import Tile

_LEAST_R2 = 0.3
"""A model that predicts less of the readings than this has shown nothing about the board."""
_SURE_CHANCE = 0.999
"""Evidence is approximate, so "sure" asks for a wide margin."""
_LIKELY_CHANCE = 0.8
_TABLE_LOG_ODDS = 5.0
"""For the declared table over an unknown one, before any reading."""
_SURE_STATE_ERROR, _KNOWN_STATE_ERROR = 0.1, 0.3
"""Of the largest state's size. An error of 0.1 costs about 0.02 dB, and one of 0.3, 0.2 dB."""
_SURE_COUPLING_ERROR, _KNOWN_COUPLING_ERROR = 0.07, 0.2
_DEAD_CHANCE = 0.95
_CURVED_DEVIATIONS, _CURVED_RAD = 4.0, 0.08
"""A wave's curvature shows its sign if it is this many standard errors, and bends the wave by this
much rms. Unresolved echoes can give a plane wave less."""
_MIRROR = "A mirror image cannot be told without a known fact, such as where the first element is."


def findings_of(inference: Inference) -> TileFindings:
    tile, r2 = inference.model.readings.tile, _heldout_r2(inference)
    if not r2 > _LEAST_R2:
        return nothing_shown(tile, r2)
    states, errors, of_states = _states(inference)
    candidate, of_wiring = _wiring(inference)
    entries = inference.candidates.entries[candidate]
    coupling, of_coupling = _coupling(inference, candidate)
    dead, of_dead = _dead(inference, entries)
    return TileFindings(
        states=tuple(states.tolist()),
        state_errors=tuple(errors.tolist()),
        wiring=inference.candidates.wirings[candidate],
        entries=tuple(entries.tolist()),
        coupling=coupling,
        dead=tuple(dead.tolist()),
        verdicts={
            "states": of_states,
            "wiring": of_wiring,
            "coupling": of_coupling,
            "dead": of_dead,
        },
        heldout_r2=r2,
    )


def nothing_shown(tile: Tile, heldout_r2: float) -> TileFindings:
    verdict = _unknown("The patterns do not predict the readings.")
    entries = tile.wiring or tuple(range(tile.elements))
    verdicts = dict.fromkeys(("states", "wiring", "coupling", "dead"), verdict)
    return TileFindings(tile.states, (), None, entries, None, (), verdicts, heldout_r2)


def _unknown(note: str) -> Verdict:
    return Verdict("unknown", False, note)


def _heldout_r2(inference: Inference) -> float:
    linear = inference.linear
    errors = linear.left_out_errors(inference.fit.weighted)
    count, values = len(inference.model.readings), linear.values[: len(errors)]
    kept = np.setdiff1d(np.arange(count), list(inference.model.outliers))
    errors, values = (rows.reshape(-1, count)[:, kept] for rows in (errors, values))
    return float(1 - np.mean(errors**2) / max(np.mean(values.var(1)), 1e-300))


def _conjugated(inference: Inference) -> bool | None:
    """Whether the model is the conjugate of the truth; None if the readings cannot show it.

    Amplitudes fit both alike, but only in the truth does the main wave diverge.
    """
    model = inference.model
    if model.readings.coherent:
        return False
    if model.wave_share < LEAST_WAVE_SHARE:
        return None
    curvature = model.shapes[0, 2]
    least = max(
        _CURVED_DEVIATIONS * inference.fit.curvature_error,
        _CURVED_RAD / model.readings.patch.bend_rad,
    )
    return bool(curvature < 0) if abs(curvature) > least else None


def _states(inference: Inference) -> tuple[Complexes, Floats, Verdict]:
    model, fit = inference.model, inference.fit
    declared = np.array(model.readings.tile.states)
    if len(declared) == 2:
        note = "Readings cannot show two states' values, and the best pattern does not need them."
        return declared, np.zeros(0), _unknown(note)

    known = np.flatnonzero(fit.table_errors <= 2 * np.median(fit.table_errors))
    centre, radius = centre_and_radius(model.table, np.union1d(known, inference.pins))
    errors, size = fit.table_errors / radius, float(np.abs(declared).max())
    unknown = int((errors > _KNOWN_STATE_ERROR).sum())
    if len(declared) - unknown < min(len(declared) - 1, 16) or unknown == len(declared) - 2:
        return declared, np.zeros(0), _unknown("The readings are too noisy to measure the codes.")
    typical = float(np.sqrt(np.mean(errors[errors <= _KNOWN_STATE_ERROR] ** 2)))
    sure = errors.max() < _SURE_STATE_ERROR
    accuracy = f"The codes are known to about {np.degrees(typical / 2**0.5):.1f}°."

    conjugated = _conjugated(inference)
    free = step(model, inference.linear, inference.table_prior).log_evidence
    for flipped in (False, True) if conjugated is None else (conjugated,):
        prior = near(declared.conj() if flipped else declared, inference.pins)
        if prior and step(model, inference.linear, prior).log_evidence > free - _TABLE_LOG_ODDS:
            verdict = Verdict("sure" if sure else "likely", False, f"As declared. {accuracy}")
            return declared, errors * size, verdict

    table = (model.table - centre) / radius * size
    options = [_turned_like(one, declared, inference.pins[0]) for one in (table, table.conj())]
    notes = [accuracy]
    if conjugated is None:
        conjugated = bool(np.argmax([abs(np.vdot(option, declared)) for option in options]))
        notes.append(
            "All phases may have the opposite sign, which matters only to a coherent receiver; "
            "antennas nearer the board would show it."
        )
        sure = False
    table = options[conjugated]
    if unknown:
        notes.append(f"More probes are needed for {unknown} of the {len(declared)} codes.")
    notes.insert(0, _reordering(table, declared) or "Not as declared.")
    notes.append("A factor or an offset common to all codes does not show, and does not matter.")
    return table, errors * size, Verdict("sure" if sure else "likely", True, " ".join(notes))


def _turned_like(table: Complexes, declared: Complexes, code: int) -> Complexes:
    return np.asarray(table * np.exp(1j * (np.angle(declared[code]) - np.angle(table[code]))))


def _reordering(table: Complexes, declared: Complexes) -> str | None:
    distances = np.abs(table[:, None] - declared)
    codes, matches = linear_sum_assignment(distances**2)
    spacing = np.sort(np.abs(declared[:, None] - declared), axis=1)[:, 1].min()
    if (codes == matches).all() or distances[codes, matches].max() > spacing / 3:
        return None
    return f"The declared states in the order {', '.join(map(str, matches))}."


def _wiring(inference: Inference) -> tuple[int, Verdict]:
    wirings, share = inference.candidates.wirings, inference.model.wave_share
    if share < LEAST_WAVE_SHARE:
        return 0, _unknown(
            "No ordinary wiring makes the readings a wave: the antennas have no line of sight to "
            "the board, or it needs a map."
        )
    if len(wirings) == 1:
        note = f"Only the declared wiring was tried. Waves explain {share:.0%} of the cascade."
        return 0, Verdict("likely", False, note)
    leader, *others = inference.ranking
    names = [str(wirings[one.candidate] or "as declared") for one in inference.ranking]
    declared = next(one for one in inference.ranking if one.candidate == 0)
    # Odds that owe nothing to the preference for the declared wiring say what was measured.
    margins = [leader.fit.log_evidence - other.fit.log_evidence for other in others]
    if leader is not declared and declared.chance > 1 - _LIKELY_CHANCE:
        return 0, _unknown(f"This room does not tell the declared wiring from {names[0]}.")
    notes = [f"{names[0][0].upper()}{names[0][1:]}."]
    sure = leader.chance > _SURE_CHANCE and min(margins, default=np.inf) > 0
    if not sure and others:
        rival = 1 + int(np.argmin(margins)) if leader.chance > _SURE_CHANCE else 1
        notes.append(
            f"It could also be {names[rival]}: move an antenna aside and up or down, and "
            "calibrate again."
        )
    if len(inference.model.gains) == MOST_WAVES:
        notes.append("The room has so many echoes that it may be none of these.")
        sure = False
    elif share < SURE_WAVE_SHARE:
        notes.append(f"Waves explain only {share:.0%} of the cascade, so it may be none of these.")
        sure = False
    note = " ".join([*notes, _MIRROR])
    return leader.candidate, Verdict("sure" if sure else "likely", leader is not declared, note)


def _coupling(inference: Inference, candidate: int) -> tuple[complex | None, Verdict]:
    model = inference.model
    if not len(model.coupling):
        return None, _unknown("Coupling is modelled on two-state boards only.")
    if candidate != inference.candidate:
        return None, _unknown("It cannot be measured without the wiring.")
    coupling, error = complex(model.coupling[0]), float(inference.fit.coupling_errors[0])
    if error > _KNOWN_COUPLING_ERROR:
        return None, _unknown("The readings do not show it.")
    sure = error < _SURE_COUPLING_ERROR
    if abs(coupling) < 3 * error:
        note = f"None above {abs(coupling) + 2 * error:.2f}."
        return None, Verdict("sure" if sure else "likely", False, note)
    conjugated = _conjugated(inference)
    if conjugated is None and abs(coupling.imag) > 2 * error:
        return None, _unknown(
            f"It is {coupling.real:.2f} ± {abs(coupling.imag):.2f}j, and the sign is not shown; "
            "antennas nearer the board would show it."
        )
    coupling = coupling.conjugate() if conjugated else coupling
    note = f"{coupling:.2f} between vertical neighbours, to within {error:.2f}."
    return coupling, Verdict("sure" if sure else "likely", False, note)


def _dead(inference: Inference, entries: Indices) -> tuple[Indices, Verdict]:
    none = np.zeros(0, dtype=np.intp)
    if inference.model.wave_share < LEAST_WAVE_SHARE:
        return none, _unknown("Without a wave, a dead element looks like one in a fade.")
    result = dead_entries(inference.fit, inference.linear)
    present = entries >= 0
    dead = np.flatnonzero((result.chances[entries] > _DEAD_CHANCE) & present)
    tested, count = int((result.tested[entries] & present).sum()), int(present.sum())
    if not len(dead) and tested < count / 2:
        return none, _unknown(f"Only {tested} of {count} elements could be tested.")
    note = f"{len(dead) or 'None'} found; {tested} of {count} elements could be tested."
    return dead, Verdict("sure" if tested == count else "likely", bool(len(dead)), note)
