import pytest

from bahw.config.loading import dump_scenario, load_scenario, ready_scenarios
from bahw.config.unread import refuse_unread, without_unread
from bahw.errors import InputError


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        (["channel.cdl.profile=D"], "set channel.model to cdl,"),
        (["channel.cdl.profile=A"], "set channel.model to cdl,"),
        (["channel.cdl={profile: D, delay_spread_s: 5 ns}"], "set channel.model to cdl,"),
        (["channel.trace.file=p.csv"], "set channel.model to nist-qd or csv,"),
        (["channel.model=cdl", "channel.trace.start_step=3"], "remove channel.trace"),
        (["ues.car.channel.cdl.profile=A"], "set ues.car.channel.model to cdl,"),
        (
            ["channel.model=cdl", "ues.car.channel={model: paths, cdl: {profile: B}}"],
            "remove ues.car.channel.cdl",
        ),
    ],
)
def test_a_section_that_no_model_reads_is_refused(changes, remedy):
    with pytest.raises(InputError, match=remedy):
        refuse_unread([load_scenario("default", changes)])


@pytest.mark.parametrize("name", ready_scenarios())
@pytest.mark.parametrize(
    "changes",
    [
        [],
        ["channel.model=cdl"],
        ["channel.cdl.profile=D", "channel.model=cdl"],
        ["channel.cdl.profile=D", "channel.cdl={}"],
        ["channel.cdl.profile=D", "ues.car.channel.model=cdl"],
        ["channel.model=cdl", "ues.car.channel.cdl.profile=D", "ues.bus.channel.model=paths"],
        ["ues.car.channel.cdl=null"],
    ],
)
def test_what_is_read_passes_also_when_dumped(name, changes, tmp_path):
    scenario = load_scenario(name, changes)
    (dumped := tmp_path / "dumped.yaml").write_text(dump_scenario(scenario))
    for each in (scenario, load_scenario(dumped)):
        refuse_unread([each])
        assert without_unread(each) == scenario


def test_a_shared_section_goes_with_its_only_reader():
    scenario = load_scenario("default", ["channel.cdl.profile=D", "ues.car.channel.model=cdl"])
    assert without_unread(scenario.model_copy(update={"ues": {}})) == load_scenario("default")


@pytest.mark.parametrize("key", ["frame.fallback_dwell_s", "link.packet_interval_s"])
def test_a_key_of_pacing_says_when_nothing_paces(key, caplog):
    fixed, paced = (
        load_scenario("default", [f"{key}=0.5", f"frame.dwell_s={dwell}"]) for dwell in (1, "auto")
    )
    for quiet in ([paced], [fixed, paced], [without_unread(fixed)]):
        refuse_unread(quiet)
    assert not caplog.text
    refuse_unread([fixed])
    assert f"{key} has no effect without frame.dwell_s: auto" in caplog.text


@pytest.mark.parametrize("own", ["shared_reference=false", "carrier_offset_hz=1000"])
def test_a_reference_that_one_end_alone_shares_says_so(own, caplog):
    shared = "ue.impairments.shared_reference=true"
    alone = load_scenario("default", [shared, f"bs.impairments.{own}"])
    both, neither = (load_scenario("default", [each]) for each in (shared, f"bs.impairments.{own}"))
    for quiet in ([both], [neither], [alone, both]):
        refuse_unread(quiet)
    assert not caplog.text
    refuse_unread([alone])
    assert "has no effect while the other end has an oscillator of its own" in caplog.text
