import numpy as np
import pytest

from bahw.antenna.reading import read_positions, read_responses
from bahw.config.antenna import ArraySettings
from bahw.errors import InputError
from bahw.files.patterns import read_patterns


def line_of(path, header, gap):
    path.write_text(header + "\n" + "".join(f"{gap * element},0\n" for element in range(16)))
    return path


def test_positions_in_metres_are_refused_unless_their_columns_say_so(tmp_path):
    with pytest.raises(InputError, match=r"0\.00535 wavelengths apart.*metres.*x_m"):
        read_positions(line_of(tmp_path / "a", "x,y", 0.00535), 28e9, 0)
    with pytest.raises(InputError, match="metres"):
        ArraySettings(positions=[0.00535 * element for element in range(16)]).array(16, 28e9)
    with pytest.raises(InputError, match="check carrier_hz"):
        read_positions(line_of(tmp_path / "a", "x_m,y_m", 0.00535), 1e9, 0)
    array = read_positions(line_of(tmp_path / "a", "x_m,y_m", 0.00535), 28e9, 0)
    assert array.element_positions[1, 0] == pytest.approx(0.5, abs=0.001)


def test_metres_at_a_low_carrier_get_a_word(tmp_path, caplog):
    read_positions(line_of(tmp_path / "a", "x,y", 0.0625), 2.4e9, 0)
    assert "if those are metres" in caplog.text


@pytest.mark.parametrize(
    ("reader", "header", "cell", "place"),
    [
        (read_responses, "gain_db0,phase_deg0,gain_db1,phase_deg1", "inf", ", column gain_db1"),
        (read_responses, "gain_db0,phase_deg0,gain_db1,phase_deg1", "999", ", column gain_db1"),
        (read_responses, "amp0,phase0,amp1,phase1", "9.91e37", ", column amp1"),
        (read_responses, "re0,im0,re1,im1", "-inf", ", column re1"),
        (read_responses, "re0,im0,re1,im1", "9.91e37", ""),
        (read_patterns, "db0,db1,db2,db3", "999", ", column db2"),
    ],
)
def test_one_overflow_is_named_and_does_not_dwarf_the_rest(tmp_path, reader, header, cell, place):
    rows = [f"{angle},1,0,{cell if angle == 0 else 2},{angle}" for angle in np.arange(-20, 21, 10)]
    (tmp_path / "a").write_text("\n".join([f"azimuth_deg,{header}", *rows]))
    with pytest.raises(InputError, match=f"line 4{place}: "):
        reader(tmp_path / "a")
