"""The scoreboard's cells.

Tune on `TUNING` alone. Its seeds and its kinds of channel appear in no cell of `REPORTED`.
"""

from dataclasses import dataclass, replace

import numpy as np

SCHEMES: dict[str, tuple[str, tuple[str, ...]]] = {  # a scheme, and its changes to the scenario
    "default": ("beacon", ()),
    "fixed": ("beacon", ("ue.adaptive=false",)),
    "on-iq": ("beacon-iq", ()),
    "nnls": ("beacon", ("ue.estimator=nnls", "ue.adaptive=false")),
    "sector-sweep": ("sector-sweep", ()),
    "bisection": ("bisection", ()),
    "omp": ("omp", ("ue.impairments.shared_reference=true",)),
    "ssb": ("ssb", ()),
    "exhaustive": ("exhaustive", ()),
}
OURS = ("default", "fixed", "on-iq")
RIVALS = tuple(name for name in SCHEMES if name not in OURS)
PAIR_SWEEPS = ("ssb", "exhaustive")
PAIR_SWEEP_SLOTS = 200  # they need 80 to 176 slots to try every pair once

TRACES, IRREGULAR = "$TRACES", "$IRREGULAR"
"""These stand for the folder of ray-traced scenes, and for a file that the scoreboard writes."""


@dataclass(frozen=True)
class Cell:
    """The trials are shared among `places`, each a further list of changes, with its own seed.

    `targets` are (slots, least share within 3 dB), for the first of `schemes`.
    """

    name: str
    about: str
    scenario: str
    changes: tuple[str, ...] = ()
    slots: tuple[int, ...] = (10, 20, 40)
    stop_within: int = 80
    trials: int = 50
    schemes: tuple[str, ...] = ("default",)
    places: tuple[tuple[str, ...], ...] = ((),)
    targets: tuple[tuple[int, float], ...] = ()
    memory_slots: int | None = None
    seed: int = 2024

    def trials_of(self, scheme: str) -> int:
        """The many trials that a target needs go to its scheme, and to the nearest rivals."""
        if scheme in (self.schemes[0], "sector-sweep", "bisection"):
            return self.trials
        return min(self.trials, 50 if scheme in OURS else 100)


def paths(*powers_db: float, **more: float) -> str:
    return f"channel.paths={[{'power_db': power_db, **more} for power_db in powers_db]}"


def both(*changes: str) -> tuple[str, ...]:
    return tuple(f"{end}.{change}" for end in ("bs", "ue") for change in changes)


def errors(gain_db: float, phase_deg: float) -> tuple[str, ...]:
    return both(f"impairments.gain_error_db={gain_db}", f"impairments.phase_error_deg={phase_deg}")


def sized(bs_elements: int, ue_elements: int) -> tuple[str, ...]:
    """With a quarter as many fingers, and at most 8."""
    return tuple(
        f"{end}.{key}={value}"
        for end, count in (("bs", bs_elements), ("ue", ue_elements))
        for key, value in (("elements", count), ("fingers", min(max(count // 4, 1), 8)))
    )


def fading(correlation: float) -> tuple[str, ...]:
    return "channel.fading=common", f"channel.correlation={correlation}"


def cdl(profile: str) -> tuple[str, ...]:
    return "channel.model=cdl", f"channel.cdl.profile={profile}"


def scatter(seed: int) -> tuple[str, ...]:
    """6 to 24 clusters round one direction, with spreads that are drawn too."""
    rng = np.random.default_rng(seed)
    count = rng.integers(6, 25)
    powers_db = -rng.exponential(5, count) + rng.normal(0, 3, count)
    spreads_deg = rng.uniform((2, 5), (10, 20)).round(1).tolist()
    centre_deg, widths_deg = rng.uniform(-50, 50, 2), rng.uniform((5, 15), (35, 55))
    angles_deg = rng.laplace(centre_deg, widths_deg, (count, 2))
    angles_deg = np.degrees(np.arcsin(np.sin(np.radians(angles_deg))))  # a line's mirror image
    keys = "power_db", "aod_deg", "aoa_deg", "aod_spread_deg", "aoa_spread_deg"
    rows = np.c_[powers_db, angles_deg].round(1).tolist()
    return (f"channel.paths={[dict(zip(keys, row + spreads_deg, strict=True)) for row in rows]}",)


def traced(*scenes: str) -> tuple[tuple[str, ...], ...]:
    """The places of ray-traced scenes, always seen from node 0."""
    return tuple(
        (
            f"channel.trace.file={TRACES}/{scene}/qdOutput.json",
            "channel.model=nist-qd",
            "channel.fading=none",
            "channel.trace.frames_per_step=1000000",
            f"channel.trace.ue_node={node}",
            f"channel.trace.start_step={step}",
        )
        for scene in scenes
        for node, step in _PLACES[scene]
    )


_PLACES = {
    "L-Room": [(1, step) for step in range(0, 200, 20)],
    "OpenAreaHotspot": [(node, 0) for node in range(1, 16)],
    "StreetCanyon": [(node, step) for node in (1, 2) for step in (0, 9)],
}
_THREE, _FIVE = paths(0, -3, -6), paths(0, -1.5, -3, -4.5, -6)
_FLAWED = (*errors(1, 10), *both("radio.phase_bits=3"))
_SNRS = tuple((f"channel.snr_db={snr_db}",) for snr_db in (-45, -39, -33, -10, 30))
_CLUSTER = paths(0, aod_spread_deg=5, aoa_spread_deg=10)
_SHARED = "ue.impairments.shared_reference=true"
_BLOCKED = ("channel.blockages=[{path: 0}]",)
_RATE_DEG_S = round(float(np.degrees(2 / 32)) * 10, 2)  # a beamwidth in 100 frames of 1 ms
_MOVING = paths(0, aod_deg=-5, aoa_deg=5, aod_rate_deg_s=_RATE_DEG_S, aoa_rate_deg_s=-_RATE_DEG_S)
_ALL = ("default", *RIVALS)
_ON_ANY_ARRAY = ("default", "sector-sweep", "exhaustive")
_ON_A_BENCH = ("default", "nnls", "sector-sweep", "bisection", "omp")


def _room(name: str, about: str, *changes: str, **more: object) -> Cell:
    usual = Cell(name, about, "bench", changes, (30, 40, 60), 100, 30, ("default", "sector-sweep"))
    return replace(usual, **more)


def _reference(name: str, about: str, *changes: str, **more: object) -> Cell:
    return replace(Cell(name, about, "default", changes), **more)


def _cdl(profile: str, trials: int, least: float | None = None) -> Cell:
    targets = ((40, least),) if least else ()
    more = {"slots": (10, 40), "stop_within": 40, "schemes": _ALL, "targets": targets}
    about = f"CDL-{profile}"
    return _reference(about.lower(), about, *cdl(profile), trials=trials, **more)


# fmt: off
REPORTED: dict[str, tuple[Cell, ...]] = {
    "An ordinary bench": (
        _room("bench", "`bench`: paths at 0, -6 and -10 dB",
              trials=300, schemes=(*_ON_A_BENCH, "fixed"), targets=((40, 0.93), (60, 0.98)),
              seed=2025),
        _room("five-paths", "Five paths: 0, -3, -4, -6 and -8 dB", paths(0, -3, -4, -6, -8),
              trials=150, schemes=_ON_A_BENCH, targets=((40, 0.78), (60, 0.92))),
        _room("rough-arrays", "Errors of 2 dB and 30 degrees", *errors(2, 30),
              trials=150, schemes=_ON_A_BENCH, targets=((40, 0.72), (60, 0.95))),
        _room("one-still-path", "One path", paths(0), slots=(15, 30, 40)),
        _room("line-of-sight", "One path, and two echoes 20 dB down", paths(0, -20, -20),
              slots=(12, 15, 20), stop_within=60, trials=300, schemes=("default",),
              targets=((15, 0.85),), seed=2026),
        _room("shared-reference", "`bench` with a shared reference", _SHARED, slots=(14, 20),
              stop_within=60, trials=300, schemes=("default",), targets=((20, 0.92),),
              seed=2026),
        _room("leakage", "Leakage 15 dB under the aligned beams", "ue.impairments.leakage_db=-15",
              schemes=("default",)),
        _room("eight-paths", "Eight paths: 0 to -10.5 dB",
              paths(*np.arange(0, -11, -1.5).tolist())),
        _room("two-bits", "2-bit phases", *both("radio.phase_bits=2")),
        _room("wide-band", "A band of 1 GHz", "frame.subcarriers=2048", "channel.snr_db=-8",
              "frame.subcarrier_spacing_hz=480e3"),
        _room("weak", "-20 dB before beamforming", "channel.snr_db=-20"),
        _room("strong", "+40 dB before beamforming", "channel.snr_db=40"),
        _room("two-chains", "Two chains at each end", *both("chains=2"), slots=(10, 20, 30)),
        _room("small-ue", "A UE of 4 elements", *sized(16, 4), slots=(20, 30, 40)),
        _room("large-arrays", "64 elements at each end", *sized(64, 64),
              slots=(80, 150), stop_within=200, trials=20),
        _room("slow-room", "Fading with a correlation of 0.99", *fading(0.99)),
        _room("fast-room", "Fading that is new in each slot", *fading(0)),
        _room("blocked-rooms", "Ray-traced rooms with the direct ray blocked", *_BLOCKED,
              places=traced("L-Room", "OpenAreaHotspot"), trials=50),
    ),
    "The reference point": (
        _reference("one-path", "`default`: one path", slots=(8, 10, 12, 20, 40), trials=100,
                   schemes=(*_ALL, "fixed")),
        _reference("three-paths", "Three paths: 0, -3 and -6 dB", _THREE, slots=(20, 30, 40),
                   schemes=("default", "fixed")),
        _reference("five-fading", "Five paths: 0 to -6 dB", _FIVE),
        _reference("unsynchronised", "One path, -39 dB", "channel.snr_db=-39", slots=(20,),
                   stop_within=20, trials=100, schemes=("on-iq", "default"), targets=((20, 0.7),)),
        _reference("faint", "One path, -45 dB", "channel.snr_db=-45", slots=(80,),
                   stop_within=300, trials=30),
        _reference("independent", "Three paths, independent fading", _THREE,
                   "channel.fading=independent", trials=30),
        _reference("still-flawed", "Three still paths, +30 dB, flawed arrays", _THREE, *_FLAWED,
                   "channel.fading=none", "channel.snr_db=30", trials=30),
        _reference("correlation-0.9", "Three paths, correlation 0.9", _THREE, *fading(0.9)),
        _reference("correlation-0.99", "Three paths, correlation 0.99", _THREE, *fading(0.99)),
        *(_reference(f"flawed-{count}", f"{words}, flawed arrays, -45 to +30 dB", given, *_FLAWED,
                     slots=(5, 10, 20, 40, 80), trials=30, schemes=("fixed",), places=_SNRS)
          for count, words, given in ((1, "One path", paths(0)), (3, "Three paths", _THREE),
                                      (5, "Five paths", _FIVE))),
        _reference("noise", "No path at all", "channel.paths=[]", slots=(40,), stop_within=300,
                   trials=5, schemes=("default", "fixed")),
        _reference("moving", "A path that moves a beamwidth in 100 slots, memory 60", _MOVING,
                   slots=(60, 100, 140), trials=20, memory_slots=60),
        _reference("blockage", "Paths at 0 and -8 dB, the first blocked from slot 80, memory 60",
                   paths(0, -8), "channel.snr_db=-30",
                   "channel.blockages=[{path: 0, start_s: 0.08}]",
                   slots=(80, 83, 90, 100), trials=20, memory_slots=60),
    ),
    "Clusters and ray-traced scenes": (
        _cdl("A", 150, 0.85), replace(_cdl("B", 300, 0.5), seed=2026), _cdl("C", 150, 0.69),
        _cdl("D", 30), _cdl("E", 30),
        _reference("cdl-long", "CDL-A, B and C, heard for longer", slots=(150,), stop_within=150,
                   trials=21, schemes=("default", "fixed"), places=tuple(map(cdl, "ABC"))),
        _reference("cluster", "One cluster, spreads of 5 and 10 degrees, -33 to +30 dB", _CLUSTER,
                   slots=(40,), stop_within=150, trials=30,
                   places=tuple((f"channel.snr_db={snr_db}",) for snr_db in (-33, -20, 30))),
        _reference("cdl-large", "CDL-A, 65 x 64 elements", *cdl("A"), *sized(65, 64),
                   slots=(40,), stop_within=40, trials=30, schemes=("default", "bisection")),
        *(_reference(scene.lower(), scene, slots=(10, 40), stop_within=40, schemes=_ALL,
                     places=traced(scene), seed=seed)
          for scene, seed in zip(_PLACES, (2024, 2024, 2124), strict=True)),
    ),
    "Panels, tables and measured arrays": (
        Cell("planar", "`planar`: one path, -33 dB", "planar", slots=(10, 20), stop_within=40,
             trials=100, schemes=_ON_ANY_ARRAY, targets=((20, 0.95),)),
        Cell("planar-traced", "`planar` on the ray-traced scenes", "planar", slots=(30,),
             stop_within=40, trials=58, schemes=("fixed", "sector-sweep"),
             places=traced(*_PLACES), targets=((30, 0.88),)),
        Cell("beam-table", "`beam-table`: 64 pencil beams at each end", "beam-table",
             slots=(40, 60, 100), stop_within=200, schemes=_ON_ANY_ARRAY, targets=((100, 0.95),)),
        _room("designed-table", "`bench` with designed tables of 64 rows",
              *both("radio.table={pencils: 22, probes: 42}"), slots=(40, 60, 90), stop_within=150),
        _reference("irregular", "An irregular BS array of 32, known every 2 degrees",
                   f"bs.radio.responses={IRREGULAR}", "channel.field_of_view_deg=60",
                   slots=(10, 20), stop_within=40),
        _reference("regular", "The same with a line of 32", "channel.field_of_view_deg=60",
                   slots=(10, 20), stop_within=40),
    ),
}

TUNING: tuple[Cell, ...] = tuple(replace(cell, seed=7000, trials=2 * cell.trials) for cell in (
    _room("tune-two", "Two paths, 12 elements", paths(0, -2), *sized(12, 12)),
    _room("tune-three", "Three paths, 18 x 14 elements", paths(0, -5, -11), *sized(18, 14)),
    _room("tune-four", "Four paths, 20 x 12 elements", paths(0, -2, -5, -12), *sized(20, 12)),
    _room("tune-six", "Six paths, errors of 1.5 dB and 20 degrees", *errors(1.5, 20),
          paths(0, -2, -5, -7, -9, -13)),
    _room("tune-delays", "Four paths up to 150 ns late", paths(0, -1, -5, -7),
          "channel.max_delay_s=150e-9", "channel.snr_db=-10"),
    _room("tune-direct", "One path and weak echoes, 20 x 12 elements", paths(0, -17, -24),
          *sized(20, 12), slots=(12, 15, 24)),
    _room("tune-shared", "Four paths and a shared reference", paths(0, -4, -9, -12), _SHARED,
          slots=(14, 20, 28)),
    _room("tune-leaky", "Two paths, and leakage 18 dB down", paths(0, -5),
          "ue.impairments.leakage_db=-18", slots=(20, 40)),
    _room("tune-rician", "Two paths with a K factor of 6 dB", paths(0, -5, k_factor_db=6),
          *fading(0.5)),
    _room("tune-drift", "Four paths, correlation 0.97", paths(0, -2, -5, -12), *fading(0.97)),
    _reference("tune-fast", "Two fading paths, 24 elements, -28 dB", paths(0, -4), *sized(24, 24),
               "channel.snr_db=-28"),
    _reference("tune-rivals", "Four fading paths, 28 elements, -30 dB", paths(0, -3.5, -5, -9),
               *sized(28, 28), "channel.snr_db=-30"),
    _reference("tune-chains", "Four still paths, 28 elements, flawed arrays", *sized(28, 28),
               paths(0, -3.5, -5, -9), "channel.fading=none", "channel.snr_db=-25", *errors(1, 15)),
    _reference("tune-faint", "One path, 48 x 24 elements, -38 dB", *sized(48, 24),
               "channel.snr_db=-38"),
    _reference("tune-clusters", "Five clusters, spreads of 3 and 7 degrees", "channel.snr_db=-30",
               paths(0, -2, -4, -7, -10, aod_spread_deg=3, aoa_spread_deg=7),
               schemes=("default", "bisection"), trials=25),
    _reference("tune-scatter", "6 to 24 clusters", slots=(20, 40), stop_within=40,
               places=tuple(map(scatter, range(60))), trials=60),
    Cell("tune-panel", "Two paths, a 6 x 4 panel and a 4 x 2 one", "planar",
         (paths(0, -5), *sized(24, 8), "bs.radio.rows=4", "ue.radio.rows=2", "channel.snr_db=-22")),
))
# fmt: on

CELLS = {cell.name: cell for cells in (*REPORTED.values(), TUNING) for cell in cells}
