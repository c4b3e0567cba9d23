"""The scenario: one file that describes a run on any backend."""

import re
from functools import cached_property
from operator import attrgetter
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from bahw.config.adi import AdiRadioSettings
from bahw.config.channel import ChannelSettings
from bahw.config.network import NetworkSettings
from bahw.config.node import FINGERS_FOLLOW, BsSettings, NodeSettings, UeSettings
from bahw.config.settings import Hertz, Seconds, Settings
from bahw.errors import InputError
from bahw.phy.frame import MOST_PAIRS, Frame
from bahw.plugins import is_reference
from bahw.protocol.messages import MAX_DURATION_NS
from bahw.protocol.timetable import Timetable, dwell_timetable, paced_timetable, symbol_timetable
from bahw.seeds import derive_seed

BS = "bs"
AIR = "air"
"""The names of the base station and the air server. No UE may take them."""

MAX_CAPTURE_SAMPLES = 2**23

_BOARD_READING_S = 2.5e-3  # one change of beam and one capture on the virtual USRPs

_SHARED_KEYS = (
    "carrier_hz",
    "frame.subcarriers",
    "frame.subcarrier_spacing_hz",
    "frame.prefix",
    "frame.comb_size",
    "frame.beacon_symbols",
    "frame.access_symbols",
    "frame.data_symbols",
    "frame.dwell_s",
    "frame.max_offset_subcarriers",
    "bs.elements",
    "bs.chains",
    "access.resources",
    "access.timeout_frames",
    "link.subcarriers",
    "link.payload_symbols",
)


def _dwell_tag(dwell: Any) -> str:
    return "<auto>" if dwell == "auto" else "<time>"


Dwell = Annotated[
    Annotated[Seconds, Field(gt=0, le=10), Tag("<time>")]
    | Annotated[Literal["auto"], Tag("<auto>")],
    Discriminator(_dwell_tag),
]


class FrameSettings(Settings):
    subcarriers: int = Field(2048, ge=32, le=32768)
    """F, the size of the FFT."""
    subcarrier_spacing_hz: Hertz = Field(480e3, ge=100, le=1e8)
    """Times `subcarriers`, this is the sample rate."""
    prefix: float = Field(0.25, gt=0, le=1)
    """The cyclic prefix, as a share of the symbol."""
    comb_size: int = Field(3, ge=1, le=256)
    """F', the beacon's subcarriers for each BS chain."""
    beacon_symbols: int = Field(14, ge=1, le=256)
    """S, the symbols in a beacon slot."""
    burst_pairs: int = Field(0, ge=0, le=MOST_PAIRS)
    """The pairs of beams in a burst, one a symbol, for radios with a timed sweep. 0 means none."""
    access_symbols: int = Field(14, ge=1, le=256)
    """The symbols in an access slot."""
    data_symbols: int = Field(356, ge=1, le=100_000)
    """The rest of the frame, which packets and pilots share."""
    dwell_s: Dwell | None = None
    """`auto` ends each slot when the radios are done, and a time holds it that long. Boards need
    one of them. Left out, time is virtual."""
    fallback_dwell_s: Seconds = Field(0.06, gt=0, le=10)
    """With `auto`: the `dwell_s` of any daemon of an earlier release that is to join."""
    max_offset_subcarriers: float = Field(6.0, ge=0, le=64)
    """How far the UE searches for the BS's carrier. 0 turns the search off."""


class AccessSettings(Settings):
    resources: int = Field(8, ge=1, le=256)
    """How many access tones fit in an access slot. Two on one resource collide."""
    timeout_frames: int = Field(4, ge=1, le=1000)
    """How long a UE waits for its ACK."""
    max_backoff_frames: int = Field(32, ge=2, le=10_000)
    """The longest wait before it asks again."""


class WaveformSettings(Settings):
    plugin: str
    """A subclass of `bahw.Waveform`, as `module:Class`."""
    samples: int = Field(4096, ge=1, le=2**20)
    """In a block. A data slot carries one block."""
    downlink_blocks: int = Field(1, ge=0, le=1000)
    """The data slots to a UE after each of its packets."""
    uplink_blocks: int = Field(0, ge=0, le=1000)
    """The same from the UE."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Passed on to the plug-in."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if not is_reference(self.plugin):
            raise ValueError(f"plugin is {self.plugin!r}; name a class as module:Class")
        if not (self.downlink_blocks or self.uplink_blocks):
            raise ValueError("it would never be sent; raise downlink_blocks or uplink_blocks")
        return self


class LinkSettings(Settings):
    subcarriers: int = Field(64, ge=8, le=32768)
    """A packet puts all its power on this many."""
    payload_symbols: int = Field(4, ge=0, le=256)
    """QPSK symbols after a packet's pilots."""
    grants_per_frame: int = Field(4, ge=1, le=64)
    """UEs served in a frame, as far as they fit."""
    min_snr_db: float = Field(0.0, ge=-10, le=60)
    """The weakest ACK that makes a link, on one subcarrier."""
    narrowing: int = Field(4, ge=1, le=64)
    """A weaker link uses this many times fewer subcarriers. 1 means never."""
    report_packets: int = Field(8, ge=1, le=10_000)
    """The packets over which a link's figures are taken."""
    packet_interval_s: Seconds = Field(0.02, gt=0, le=1)
    """With `frame.dwell_s: auto`: how often a UE that holds its link asks for a packet."""
    waveform: WaveformSettings | None = None
    """A lab's own samples, sent over the tracked link."""


class AirSettings(Settings):
    patience_s: Seconds = Field(5.0, gt=0, le=3600)
    """How long a slow UE may hold up the others on virtual time."""
    frames_per_s: float | None = Field(None, ge=0.01)
    """Slows virtual time to a pace that a person can follow."""


class CostSettings(Settings):
    reading_s: Seconds | None = Field(None, gt=0, le=3600)
    """One simulated reading. Left out: a frame, or 2.5 ms with `frame.dwell_s`."""
    turn_round_s: Seconds | None = Field(None, ge=0, le=3600)
    """Each time that a scheme's UE must tell the BS what to send next. Left out: one reading."""


class Scenario(Settings):
    """A whole run."""

    version: Literal[1] = 1
    """The version of this format."""
    seed: int = Field(1, ge=0, lt=2**63)
    """Fixes the channels, the codebooks and the noise."""
    carrier_hz: Hertz = Field(70e9, ge=1e6, le=1e13)
    """The carrier frequency."""
    frame: FrameSettings = FrameSettings()
    """The OFDM frame."""
    bs: BsSettings = BsSettings()
    """The base station."""
    ue: UeSettings = UeSettings()
    """Every UE."""
    channel: ChannelSettings = ChannelSettings()
    """The propagation between the BS and each UE. Only the emulator reads it."""
    ues: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """For each UE's id, what it changes in `ue` and, under `channel`, in `channel`."""
    access: AccessSettings = AccessSettings()
    """Random access."""
    link: LinkSettings = LinkSettings()
    """The packets of a connected UE."""
    network: NetworkSettings = NetworkSettings()
    """Where the programs find each other."""
    air: AirSettings = AirSettings()
    """The pace of the emulator's air."""
    costs: CostSettings = CostSettings()
    """What `simulate` and `compare` charge a scheme in seconds."""

    @property
    def ue_ids(self) -> list[str]:
        """The UEs that the scenario names, or else the usual one."""
        return list(self.ues) or ["ue1"]

    def node(self, name: str) -> NodeSettings:
        """The settings of the BS or of one UE."""
        return self.bs if name == BS else self.ue_settings(name)

    def ue_settings(self, ue_id: str) -> UeSettings:
        changes = {key: v for key, v in self.ues.get(ue_id, {}).items() if key != "channel"}
        if not changes:
            return self.ue
        shared = self.ue.model_dump()
        if "fingers" not in self.ue.model_fields_set and changes.keys() & FINGERS_FOLLOW:
            del shared["fingers"]  # the default follows this UE's own array
        return UeSettings.model_validate(merge(shared, changes))

    def shares_board(self, ue_id: str) -> bool:
        """Whether the BS is the transmitter of this UE's own ADI board."""
        bs, ue = self.bs.radio, self.node(ue_id).radio
        if ue_id == BS or not (
            isinstance(bs, AdiRadioSettings) and isinstance(ue, AdiRadioSettings)
        ):
            return False
        return (bs.uri, bs.array_uri) == (ue.uri, ue.array_uri)

    def channel_settings(self, ue_id: str) -> ChannelSettings:
        changes = self.ues.get(ue_id, {}).get("channel", {})
        if not changes:
            return self.channel
        shared = self.channel.model_dump()
        if changes.get("budget") or "snr_db" in changes:  # a UE's own way to give the SNR counts
            del shared["snr_db" if changes.get("budget") else "budget"]
        return ChannelSettings.model_validate(merge(shared, changes))

    @cached_property
    def phy(self) -> Frame:
        """The frame as the PHY sees it."""
        return Frame(
            subcarriers=self.frame.subcarriers,
            spacing_hz=self.frame.subcarrier_spacing_hz,
            prefix_samples=round(self.frame.prefix * self.frame.subcarriers),
            streams=self.bs.chains,
            comb_size=self.frame.comb_size,
            beacon_symbols=self.frame.beacon_symbols,
            access_symbols=self.frame.access_symbols,
            access_resources=self.access.resources,
            link_subcarriers=self.link.subcarriers,
            payload_symbols=self.link.payload_symbols,
            max_offset_subcarriers=self.frame.max_offset_subcarriers,
        )

    @property
    def timetable(self) -> Timetable:
        grants = self.link.grants_per_frame
        if self.frame.dwell_s is None:
            return symbol_timetable(self.phy, self.frame.data_symbols, grants)
        if self.frame.dwell_s == "auto":
            return paced_timetable(self.phy, self.frame.fallback_dwell_s, grants)
        return dwell_timetable(self.phy, self.frame.dwell_s, grants)

    @property
    def frame_ns(self) -> int:
        """The step in which an emulated channel changes: in virtual time, one frame."""
        return self.timetable.frame_ns

    @property
    def reading_s(self) -> float:
        """What a simulation charges for a reading."""
        if self.costs.reading_s is not None:
            return self.costs.reading_s
        return self.frame_ns / 1e9 if self.frame.dwell_s is None else _BOARD_READING_S

    @property
    def turn_round_s(self) -> float:
        return self.reading_s if self.costs.turn_round_s is None else self.costs.turn_round_s

    @property
    def band_share(self) -> float:
        """The share of the subcarriers that a packet uses."""
        return self.link.subcarriers / self.frame.subcarriers

    def codebook_seed(self, name: str) -> int:
        seed = self.node(name).codebook_seed
        return derive_seed(self.seed, "codebook", name) if seed is None else seed

    def shared_settings(self) -> dict[str, str]:
        """The settings on which all programs of a run must agree, by dotted key."""
        shared = {key: str(attrgetter(key)(self)) for key in _SHARED_KEYS}
        if self.frame.dwell_s == "auto":  # which an earlier release would refuse
            shared["frame.dwell_s"] = str(self.frame.fallback_dwell_s)
        if self.link.waveform:
            shared["link.waveform.samples"] = str(self.link.waveform.samples)
        return shared

    def require_same(self, shared_settings: dict[str, str], peer: str) -> None:
        for key, ours in self.shared_settings().items():
            if (theirs := shared_settings.get(key)) != ours:
                auto = " (with auto, frame.fallback_dwell_s counts)" * (key == "frame.dwell_s")
                raise InputError(
                    f"{key} is {ours} here but {theirs} for {peer}{auto}; give both the same "
                    "scenario"
                )

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        for ue_id in self.ues:
            check_ue_id(ue_id)
        ues = [self.ue, *map(self.ue_settings, self.ues)]
        longest = self.phy.longest_capture_samples
        if self.frame.burst_pairs:
            self.phy.check_burst(self.frame.burst_pairs)
            longest = max(longest, (self.frame.burst_pairs + 2) * self.phy.symbol_samples)
        chains = max(self.bs.chains, *(ue.chains for ue in ues))
        if longest * chains > MAX_CAPTURE_SAMPLES:
            raise InputError(
                f"a capture would hold {longest * chains} samples, over the limit of "
                f"{MAX_CAPTURE_SAMPLES}; use fewer symbols in a slot, subcarriers or chains"
            )
        if self.frame_ns > MAX_DURATION_NS:
            raise InputError(
                f"a frame would last {self.frame_ns / 1e9:.0f} s, over the limit of "
                f"{MAX_DURATION_NS / 1e9:.0f}; lower frame.data_symbols"
            )
        return self


def check_ue_id(ue_id: str) -> str:
    if ue_id in (BS, AIR) or not (ue_id.isprintable() and 0 < len(ue_id) <= 64):
        raise InputError(
            f"{ue_id[:80]!r} cannot be a UE's id; use 1 to 64 printable characters, "
            f"other than {BS!r} and {AIR!r}"
        )
    return ue_id


def check_node(scenario: Scenario, name: str) -> None:
    """Refuse a mistyped name, which would otherwise stand for the radio in `ue`."""
    if name != BS and name not in scenario.ues and not re.fullmatch(r"ue[1-9][0-9]*", name):
        known = ", ".join(dict.fromkeys([BS, *scenario.ues, "ue1", "ue2"]))
        raise InputError(
            f"the scenario has no node {name[:80]!r}; choose from {known} and so on, "
            "or list that UE under ues"
        )


def merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, mapping by mapping. A new backend starts afresh."""
    merged = dict(base)
    for key, value in changes.items():
        old = base.get(key)
        if isinstance(value, dict) and isinstance(old, dict):
            other_backend = "backend" in old and value.get("backend") not in (None, old["backend"])
            merged[key] = value if other_backend else merge(old, value)
        else:
            merged[key] = value
    return merged
