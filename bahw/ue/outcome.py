"""How a UE's run ended, as keys and in words."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import msgspec

from bahw.faults.watcher import BenchWarning
from bahw.protocol.messages import LinkFigures
from bahw.protocol.meter import percent, spectral_efficiency
from bahw.protocol.pairs import Angles, in_degrees
from bahw.protocol.ue_machine import LinkHistory, State, UeMachine

INTERRUPTED = "stopped before it had a link"
INTERRUPTED_LATER = "stopped after it had lost its link"

_FEW_FRAMES = 10
_FADE_DB = 3.0
_ERROR_FREE_SNR_DB = 12.0  # uncoded QPSK errs on 3 bits in 100,000 there


@dataclass(frozen=True)
class Outcome:
    """`slots` is how many beacons the UE had measured when it first asked for its path.

    `access_frames` is the delay from then to the ACK. Without a link, `slots` is all that it
    measured, `reason` says why, and the angles are None. docs/protocol.md defines the rest.
    """

    id: str
    connected: bool = False
    slots: int = 0
    aod_deg: float | None = None
    aoa_deg: float | None = None
    snr_db: float | None = None
    attempts: int = 0
    access_frames: int | None = None
    downlink: LinkFigures | None = None
    uplink: LinkFigures | None = None
    reason: str | None = None
    aod_elevation_deg: float | None = None
    aoa_elevation_deg: float | None = None
    sure: bool = False
    history: LinkHistory = field(default_factory=LinkHistory)
    spectral_efficiency_bps_hz: float | None = None
    narrowed_subcarriers: int | None = None
    bs_row: int | None = None
    ue_row: int | None = None
    aod_aliases_deg: tuple[Angles, ...] = ()
    aoa_aliases_deg: tuple[Angles, ...] = ()
    fading_db: float | None = None
    ended: str | None = None
    warnings: tuple[BenchWarning, ...] = ()
    angles_rest_on: str | None = None

    def as_json(self) -> dict[str, Any]:
        """One flat object: the counts of `history` stand among the other keys."""
        flat: dict[str, Any] = {}
        for key, value in vars(self).items():
            flat |= vars(value) if isinstance(value, LinkHistory) else {key: _plain(value)}
        return flat


def _plain(value: Any) -> Any:
    if isinstance(value, LinkFigures):
        return msgspec.structs.asdict(value)
    if isinstance(value, BenchWarning):
        return asdict(value)
    return [_plain(part) for part in value] if isinstance(value, tuple) else value


def outcome_of(ue_id: str, machine: UeMachine | None, reason: str) -> Outcome:
    """The machine's link, or else `reason`."""
    if machine is None:
        return Outcome(ue_id, reason=reason)
    pair, access, downlink = machine.pair, machine.access, machine.downlink.figures()
    history = replace(machine.history)
    if not (machine.state is State.CONNECTED and pair and access and downlink):
        return Outcome(
            ue_id, slots=machine.slots, attempts=machine.attempts, reason=reason, history=history
        )
    bs, ue = machine.apertures.bs, machine.apertures.ue
    return Outcome(
        ue_id,
        connected=True,
        slots=access.slots,
        aod_deg=pair.aod_deg,
        aoa_deg=pair.aoa_deg,
        snr_db=downlink.snr_db,
        attempts=machine.attempts,
        access_frames=access.delay_frames,
        downlink=downlink,
        uplink=machine.uplink,
        aod_elevation_deg=pair.aod_elevation_deg,
        aoa_elevation_deg=pair.aoa_elevation_deg,
        sure=machine.sure,
        spectral_efficiency_bps_hz=spectral_efficiency(downlink.snr_db),
        narrowed_subcarriers=machine.narrowing.subcarriers,
        bs_row=bs.row(pair.departure),
        ue_row=ue.row(pair.arrival),
        aod_aliases_deg=bs.array.aliases(*pair.departure),
        aoa_aliases_deg=ue.array.aliases(*pair.arrival),
        history=history,
        fading_db=machine.fading_db,
    )


def why_no_link(machine: UeMachine) -> str:
    """The stage at which the search is stuck, and what may help."""
    after = f"after {machine.slots} beacon slots"
    if machine.attempts == 0 and machine.belief is None:
        return (
            f"no beacon found {after}; check that a path reaches the BS, and that the carrier "
            "offset is within frame.max_offset_subcarriers"
        )
    if machine.attempts == 0 and machine.belief:
        return (
            f"no path stands out {after} (confidence {machine.belief.confidence:.2f}); raise the "
            "SNR or ue.max_slots, lower ue.confidence if the channel is diffuse, calibrate the "
            "arrays, or check frame.max_offset_subcarriers"
        )
    best = "" if machine.best_ack_db is None else f" (best ACK {machine.best_ack_db:z.1f} dB)"
    return (
        f"no link held {after} and {machine.attempts} access requests{best}; raise the SNR, or "
        "lower link.min_snr_db or link.subcarriers"
    )


def remarks(outcome: Mapping[str, Any]) -> Iterator[str]:
    """Sentences about an outcome as `--json` gives it. An older one may lack keys."""
    if not outcome.get("connected"):
        return
    if outcome.get("sure") is False:
        yield "Its link works, but the estimator is not sure that no other pair is better."
    if outcome.get("outage_frames", 0) > _FEW_FRAMES:
        yield f"In {outcome['outage_frames']} frames it had no link, or less than link.min_snr_db."
    if narrowed := outcome.get("narrowed_subcarriers"):
        yield f"It was too weak for link.subcarriers, so its packets use only {narrowed}."
    for end in ("AoD", "AoA"):
        if aliases := outcome.get(f"{end.lower()}_aliases_deg"):
            others = " and ".join(in_degrees(alias) for alias in aliases)
            yield f"The array cannot tell its {end} from {others}; the beam is the same."
    links = [outcome[way] for way in ("downlink", "uplink") if outcome.get(way)]
    errors, bits = (sum(link[key] for link in links) for key in ("bit_errors", "bits"))
    weakest = [link["weakest_snr_db"] for link in links if link.get("weakest_snr_db") is not None]
    if errors and weakest and min(weakest) < _ERROR_FREE_SNR_DB:
        mean_db = outcome["downlink"].get("subcarrier_snr_db") or 0.0
        change = "a change of its path" if outcome.get("fading_db") == 0 else "fading"
        fell = mean_db - min(weakest) > _FADE_DB
        cause = f"{change} took its packets from {mean_db:z.0f} dB down to" if fell else "it had"
        yield (
            f"{percent(errors / bits)} of its bits are wrong: uncoded QPSK needs "
            f"{_ERROR_FREE_SNR_DB:g} dB on a subcarrier, and {cause} {min(weakest):z.0f} dB."
        )
