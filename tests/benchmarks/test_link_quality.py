from benchmarks.link_quality import BLOCKED_FROM, BLOCKED_UNTIL, blockage_figures, row


def ue(loss_db, first=20, **more):
    counts = {"first_link_slots": first, "refined_after_slots": 30, "refinement_slots": 7}
    return {"connected": True, "sure": True, "loss_db": loss_db, **counts, **more}


def test_late_and_missing_links_count_against_the_first_share_alone():
    ues = [ue(0.5), ue(4.0), ue(9.0, first=151), {"connected": False}]
    assert row("bench", ues)[1:] == [
        "4",
        "0.500",
        "0.500",
        "0.500",
        "4.0 dB",
        "1.00",
        "20",
        "7",
        "37",
    ]


def test_only_a_move_to_the_right_path_ends_a_delay():
    astray = {20: 10.2, BLOCKED_FROM + 1: 50.0, BLOCKED_FROM + 6: -35.4, BLOCKED_UNTIL + 9: 9.8}
    stuck = {20: 10.0, BLOCKED_FROM: -35.0}
    text = blockage_figures([ue(0, moves=astray, switches=3)])
    assert "wall 6 frames" in text
    assert "back 9 frames" in text
    assert "back inf frames" in blockage_figures([ue(6, moves=stuck, switches=1)])
