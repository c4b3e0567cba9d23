"""Checking a bench, from the libraries on this host to the signal between its radios."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, nullcontext
from itertools import permutations

from bahw.bench.evidence import CAPTURE_SAMPLES, Evidence
from bahw.bench.faults import Position, checked_position, with_beams_checked
from bahw.bench.findings import Diagnosis, Finding
from bahw.bench.radios import bench_radio
from bahw.bench.remote import refuse_running_bs
from bahw.bench.signal import Keep, check_signal
from bahw.bench.sounder import virtual_radios
from bahw.bench.timing import Timing, measure_timing
from bahw.config.composed import iio_uris
from bahw.config.scenario import BS, Scenario, check_node
from bahw.errors import BahwError
from bahw.files.numbers import in_hertz
from bahw.files.text import PathLike, check_writable
from bahw.radio.adi.library import load_library
from bahw.radio.composed import ComposedRadio
from bahw.radio.interface import Radio
from bahw.radio.plan import RadioPlan
from bahw.radio.soapy.library import library_version
from bahw.radio.steady import SteadySource, has_steady_source


def diagnose(
    scenario: Scenario,
    names: Sequence[str] = (),
    *,
    save: PathLike | None = None,
    aod_deg: float | None = None,
    aoa_deg: float | None = None,
    virtual: bool = False,
) -> Diagnosis:
    """Check the ADI and SoapySDR radios in `names`, or all of them.

    A fault is a finding, and stops no other check.
    `save` is a file for a report of what the boards said, from which virtual ones can be started.
    `aod_deg` and `aoa_deg` say where the radios really stand, to check their arrays' geometry.
    With `virtual`, it checks virtual boards in place of the real ones.
    """
    known = checked_position(aod_deg, aoa_deg)
    names = list(dict.fromkeys(names or [BS, *scenario.ue_ids]))
    for name in names:
        check_node(scenario, name)
    if save is not None:
        check_writable(save)
    ue_ids = [name for name in names if name != BS]
    with virtual_radios(scenario, ue_ids) if virtual else nullcontext(scenario) as bench:
        if save is None:
            return _diagnose(bench, names, None, known)
        evidence = Evidence()
        diagnosis = _diagnose(bench, names, evidence, known)
        evidence.save(save, bench, diagnosis.findings)
        return diagnosis


def _diagnose(
    scenario: Scenario, names: Sequence[str], evidence: Evidence | None, known: Position
) -> Diagnosis:
    radios = [radio for name in names if (radio := bench_radio(scenario, name))]
    if not radios:
        message = f"no ADI or SoapySDR radio among {', '.join(names)}, so there is nothing to check"
        return Diagnosis((Finding("scenario", "radios", "ok", message),))
    try:
        findings = [Finding("this host", "libraries", "ok", _libraries(radios))]
    except BahwError as error:
        return Diagnosis((Finding("this host", "libraries", "failed", str(error)),))
    timings: dict[ComposedRadio, Timing] = {}
    keep: Keep = evidence.keep_capture if evidence else lambda *capture: None
    with ExitStack() as opened:
        for radio in radios:
            with evidence.watching(radio) if evidence else nullcontext():
                findings += _check_radio(radio, opened, timings, keep)
            if evidence and radio in timings:
                evidence.keep_timing(radio.name, timings[radio])
        findings += _check_links(list(timings), keep)
        findings = with_beams_checked(findings, list(timings), known)
        findings += [_streams(radio) for radio in timings if radio.settings.backend == "soapy"]
    # The BS starts a dwell once its beam is in force, so only the UEs have to fit into it.
    ues = [timing for radio, timing in timings.items() if radio.name != BS]
    if not ues or has_steady_source(scenario):
        return Diagnosis(tuple(findings))
    slowest = max(ues, key=lambda timing: timing.slot_s)
    return Diagnosis((*findings, _dwell(scenario, slowest)), slowest.dwell_s)


def _libraries(radios: list[ComposedRadio]) -> str:
    settings = [radio.settings for radio in radios]
    versions = []
    if any(map(iio_uris, settings)):
        versions.append(load_library().versions)
    if any(each.backend == "soapy" for each in settings):
        versions.append(library_version())
    return ", ".join(versions)


def _check_radio(
    radio: ComposedRadio, opened: ExitStack, timings: dict[ComposedRadio, Timing], keep: Keep
) -> Iterator[Finding]:
    """Open the radio. If it works, it is left open and its timing is added to `timings`."""
    yield Finding(radio.name, "tuning", "ok", _tuning(radio.plan))
    if radio.front_end.needs_calibration or radio.settings.calibration:
        yield _calibration(radio)
    try:
        if radio.name == BS:
            refuse_running_bs(radio.scenario)
        opened.enter_context(radio)
        hosts = "; ".join(f"{uri} ({runs})" for uri, runs in radio.versions().items())
        yield Finding(radio.name, "board", "ok", f"devices, channels and ranges fit at {hosts}")
        if radio.capabilities.receive:
            keep(radio.name, "quiet", radio.capture(CAPTURE_SAMPLES))
        timing = timings[radio] = measure_timing(radio)
    except BahwError as error:
        yield Finding(radio.name, "board", "failed", str(error))
        return
    steps = {
        "beam change": timing.beam_change_s,
        "capture": timing.capture_s,
        "new waveform": timing.transmit_s,
    }
    times = ", ".join(f"{step} {1e3 * time_s:.1f} ms" for step, time_s in steps.items() if time_s)
    yield Finding(radio.name, "timing", "ok", times)


def _tuning(plan: RadioPlan) -> str:
    parts = [
        f"LO {in_hertz(lo_hz)}" + ("" if mixer.synthesiser else " (set it by hand)")
        for mixer, lo_hz in zip(plan.mixers, plan.lo_hz, strict=True)
    ]
    parts.append(f"transceiver at {in_hertz(plan.centre_hz)}")
    parts.append(f"{plan.sample_rate_hz / 1e6:g} MS/s")
    return ", ".join(parts)


def _calibration(radio: ComposedRadio) -> Finding:
    if (path := radio.settings.calibration) is not None:
        lacks = "".join(f", but not for its {way} side" for way in radio.uncalibrated)
        return Finding(radio.name, "calibration", "ok", f"{path}{lacks}")
    remedy = (
        f"none, so its beams may be far off; run `bahw calibrate SCENARIO --node {radio.name} "
        f"--out FILE` and name the file in {radio.plan.section}.radio.calibration"
    )
    return Finding(radio.name, "calibration", "warning", remedy)


def _check_links(radios: list[ComposedRadio], keep: Keep) -> Iterator[Finding]:
    pairs: list[tuple[Radio, ComposedRadio]] = list(permutations(radios, 2))
    pairs += [
        (SteadySource(ue.scenario, BS), ue) for ue in radios if has_steady_source(ue.scenario)
    ]
    for source, listener in pairs:
        across = BS in (source.name, listener.name)
        if across and source.capabilities.transmit and listener.capabilities.receive:
            try:
                yield from check_signal(source, listener, keep)
            except BahwError as error:
                yield Finding(f"{source.name} to {listener.name}", "level", "failed", str(error))


def _streams(radio: ComposedRadio) -> Finding:
    if not (events := radio.sdr.events):
        return Finding(radio.name, "streams", "ok", "no overflow, underflow or late command")
    counts = ", ".join(f"{count} {event}" for event, count in events.items())
    remedy = f"lower the sample rate, raise {radio.plan.section}.radio.lead_s, or free the host"
    return Finding(radio.name, "streams", "warning", f"{counts}; {remedy}")


def _dwell(scenario: Scenario, timing: Timing) -> Finding:
    if (dwell_s := scenario.frame.dwell_s or 0.0) == "auto":
        reading = f"{1e3 * (timing.beam_change_s + timing.capture_s):.1f} ms"
        return Finding(
            "scenario", "dwell", "ok", f"it is auto; a UE steers and captures in {reading}"
        )
    takes = f"it is {1e3 * dwell_s:g} ms and a UE needs {1e3 * timing.slot_s:.0f} ms"
    suggested = f"{1e3 * timing.dwell_s:.0f} ms"
    if dwell_s >= timing.dwell_s:
        return Finding("scenario", "dwell", "ok", f"{takes}; {suggested} would do")
    remedy = f"{takes}, so slots may be dropped; set frame.dwell_s to auto or to {suggested}"
    return Finding("scenario", "dwell", "warning", remedy)
