import pytest

from bahw import RunError, load_scenario
from sim_backend.air.ports import on_own_ports, usual_bases


def test_two_runs_that_have_not_begun_to_listen_get_different_ports(base_port):
    scenario = load_scenario("default", [f"network.base_port={base_port}"])
    with on_own_ports(scenario, usual_bases(scenario), boards=1) as first:
        assert first.network.base_port == base_port
        with on_own_ports(scenario, [base_port, base_port + 5, base_port + 6]) as second:
            assert second.network.base_port == base_port + 6
        with (
            pytest.raises(RunError, match=f"port {base_port} is in use"),
            on_own_ports(scenario, usual_bases(scenario)),
        ):
            pass
    with on_own_ports(scenario, [base_port]) as later:
        assert later.network.base_port == base_port
