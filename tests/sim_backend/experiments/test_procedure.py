import numpy as np

import bahw
from sim_backend.experiments.trials import Experiment


def run(scheme, *changes, slots=(10, 80), trials=12):
    scenario = bahw.load_scenario("bench", ["ue.estimator=nnls", *changes])
    return Experiment(scenario, slots, scheme, stop_within=200).run(range(trials))


def test_pilots_mend_what_beacons_leave_and_are_counted():
    beacons, whole = run("beacon"), run("procedure")
    assert (whole.stops.loss_db < 1).mean() > 0.9 > (beacons.stops.loss_db < 1).mean()
    assert (whole["slots_used"] == [10, 80]).all()


def test_without_refinement_it_stops_where_the_beacon_scheme_does():
    changes = "ue.refine=false", "channel.paths=[{power_db: 0}]"
    beacons, whole = (
        run(scheme, *changes, slots=[5], trials=4).stops for scheme in ("beacon", "procedure")
    )
    assert np.array_equal(whole["slots_used"], beacons["slots_used"])
    assert np.array_equal(whole["aod_deg"], beacons["aod_deg"])


def test_it_pays_for_its_request_and_its_ack():
    costs = "costs={reading_s: 1, turn_round_s: 100}"
    changes = "ue.refine=false", "channel.paths=[{power_db: 0}]", costs
    stops = run("procedure", *changes, slots=[5], trials=2).stops
    assert np.array_equal(stops["seconds"], stops["slots_used"] + 1 + 100)
