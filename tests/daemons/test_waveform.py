import json
import os
from contextlib import closing

import numpy as np
import pytest

from bahw import DataSlot, InputError
from bahw.daemons.bs_control import OpenSlot, bs_endpoint
from bahw.daemons.waveform import open_waveform
from bahw.protocol import messages as m
from bahw.protocol.wire import Decoder, Matrix
from bahw.transport.client import Client
from tests.daemons.test_control import start_bs
from tests.support.fixtures import PROJECT
from tests.support.processes import run
from tests.support.recordings import SMALL, small_radio
from tests.support.runs import settings

NOTHING = "link.waveform.plugin=bahw:Waveform"
PATHS = "[{aod_deg: 20, aoa_deg: -35, delay_s: 0}, {aod_deg: -30, aoa_deg: 25, power_db: -6}]"


def blocks_of_a_demo(folder, monkeypatch, *arguments):
    monkeypatch.setenv("PYTHONPATH", str(PROJECT), prepend=os.pathsep)
    log = folder / "blocks.jsonl"
    waveform = (
        "link.waveform={plugin: 'tests.support.lab_waveform:Numbered', samples: 600, "
        f"downlink_blocks: 2, uplink_blocks: 1, options: {{log: '{log}'}}}}"
    )
    run("bahw", "demo", *arguments, "--ues=1", *settings(waveform))
    rows = [json.loads(line) for line in log.read_text().splitlines()]
    return [[row for row in rows if row["uplink"] == uplink] for uplink in (False, True)]


def test_blocks_pass_both_ways_and_follow_the_link_to_another_path(tmp_path, monkeypatch):
    changes = settings(
        *SMALL,
        f"channel={{snr_db: 12, paths: {PATHS}}}",
        "channel.blockages=[{path: 0, start_s: 0.06, stop_s: 9, loss_db: 30}]",
        "ue.impairments={carrier_offset_hz: 200 kHz, mirrored: true}",
    )
    down, up = blocks_of_a_demo(tmp_path, monkeypatch, "--seconds=0.14", *changes)
    assert len(down) == pytest.approx(2 * len(up), abs=2)
    for rows in (down, up):
        assert [row["number"] for row in rows] == list(range(len(rows)))
        assert (np.diff([row["time_s"] for row in rows]) > 0).all()
        before, after = [row for row in rows if row["time_s"] < 0.059][-10:], rows[-10:]
        for stretch, aod_deg, snr_db in ((before, 20, 30), (after, -30, 24)):  # 8 x 8 elements
            assert [row["departure"][0] for row in stretch] == pytest.approx([aod_deg] * 10, abs=3)
            assert np.median([row["snr_db"] for row in stretch]) == pytest.approx(snr_db, abs=3)
            assert max(row["error_db"] for row in stretch) < 8 - snr_db
    assert (down[-1]["arrival"][0], up[-1]["arrival"]) == (pytest.approx(25, abs=3), None)


def test_blocks_pass_when_the_radios_set_the_pace(tmp_path, monkeypatch):
    changes = settings(*SMALL, f"channel={{snr_db: 12, paths: {PATHS}}}", "frame.dwell_s=auto")
    for rows in blocks_of_a_demo(tmp_path, monkeypatch, *changes):
        assert np.median([row["error_db"] or 0 for row in rows]) < -15


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("long", r"shaped \[4097\].* at most link.waveform.samples"),
        ("loud", "magnitude 2; .* within full scale"),
        ("nan", "magnitude nan"),
        ("text", "failed in send: ValueError.* what it takes or returns"),
        ("bug", r"failed in send: KeyError.*lab_waveform.py, line \d+"),
    ],
)
def test_bad_samples_are_never_sent(fault, message):
    plugin = f"{{plugin: 'tests.support.lab_waveform:Faulty', options: {{fault: '{fault}'}}}}"
    slot = DataSlot("ue1", False, 0, 0.0, (0, 0), np.ones((2, 8)))
    radio = small_radio("bs", f"link.waveform={plugin}")
    with open_waveform(radio) as port, pytest.raises(InputError, match=message):
        port.period(slot, key=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["link.waveform.plugin=Tone"], "name a class as module:Class"),
        (["link.waveform.plugin=json:loads"], "not a subclass of bahw.Waveform"),
        (["link.waveform.downlink_blocks=0"], "would never be sent"),
        (["link.waveform.uplink_blocks=1", "ue.radio.duplex=false"], "one direction only"),
        (["link.waveform.samples=1000000", "ue.chains=8"], "lower link.waveform.samples to 523776"),
    ],
)
def test_a_waveform_that_cannot_work_is_refused_before_the_run(changes, message):
    def start():
        with open_waveform(small_radio("ue1", NOTHING, *changes)):
            pass

    with pytest.raises(InputError, match=message):
        start()


@pytest.mark.parametrize("kind", [m.BlockSlot, m.UplinkBlockSlot])
def test_a_released_ue_joins_and_sees_anothers_data_slot_as_idle(base_port, kind):
    port = f"network.base_port={base_port}"
    plain, own = (small_radio("bs", port, *more).scenario for more in ([], [NOTHING]))
    with start_bs(own) as bs, closing(Client(bs_endpoint(own), Decoder(m.Reply), "old")) as ue:
        bs.open_slot(OpenSlot(1, 0, kind("ue1", 0, 7, (0, 0), Matrix.of(np.ones((2, 8), complex)))))
        plain.require_same(ue.ask(m.Hello("old", 2), 30).settings, "the BS")
        assert ue.ask(m.Poll(), 30).slot == m.IdleSlot()
    with pytest.raises(InputError, match=r"link\.waveform\.samples is 4096 here but None"):
        own.require_same(plain.shared_settings(), "the BS")
