import gzip
import io

import numpy as np
import pytest
from scipy.io import savemat

from bahw.errors import InputError
from bahw.files.weights import read_weights

PHASES_DEG = np.random.default_rng(0).uniform(-180, 180, (6, 4)).round(1)
UNIT = np.exp(1j * np.radians(PHASES_DEG))
TAPERED = UNIT * [0.5, 1, 1, 0.25]


def text(values, header="", **options):
    return lambda file: np.savetxt(file, values, header=header, comments="", **options)


def interleaved(first, second):
    return np.stack([first, second], axis=-1).reshape(len(first), -1)


def names(*stems):
    return " ".join(stem.format(k) for k in range(4) for stem in stems)


def saved(tmp_path, save, name="weights"):
    stream = io.BytesIO()
    save(stream)
    (tmp_path / name).write_bytes(stream.getvalue())
    return tmp_path / name


COMPLEX = {
    "npy": lambda file: np.save(file, TAPERED),
    "npy, single and by columns": lambda file: np.save(file, np.asfortranarray(TAPERED, "c8")),
    "a lone npz": lambda file: np.savez_compressed(file, TAPERED),
    "npz with a log": lambda file: np.savez(file, power=np.ones((3, 6)), weights=TAPERED),
    "npz of parts": lambda file: np.savez(file, re=TAPERED.real, im=TAPERED.imag),
    "mat with a scalar": lambda file: savemat(file, {"F": TAPERED, "fc": 28e9, "by": "me"}),
    "mat struct": lambda file: savemat(file, {"kit": {"F": TAPERED}}, do_compression=True),
    "savetxt": text(TAPERED, delimiter=","),
    "savetxt with spaces": text(TAPERED),
    "writematrix": text(TAPERED, fmt=",".join(["%.9g%+.9gi"] * 4)),
    "re and im": text(interleaved(TAPERED.real, TAPERED.imag), names("re{:02}", "im{:02}")),
    "q before i": text(interleaved(TAPERED.imag, TAPERED.real), names("Q{}", "I{}")),
    "suffixes": text(interleaved(TAPERED.real, TAPERED.imag), names("w{}_real", "w{}_imag")),
    "polar": text(interleaved(abs(TAPERED), PHASES_DEG), names("amp{}", "phase{}")),
    "dB and radians": text(
        interleaved(20 * np.log10(abs(TAPERED)), np.angle(UNIT)), names("gain{}_dB", "phase{}_rad")
    ),
    "attenuators": text(
        interleaved(-20 * np.log10(abs(TAPERED)), PHASES_DEG), names("att_db{}", "phase{}")
    ),
}


@pytest.mark.parametrize("layout", COMPLEX)
def test_complex_weights_read_the_same_however_they_were_saved(layout, tmp_path, caplog):
    found = read_weights(saved(tmp_path, COMPLEX[layout])).values
    np.testing.assert_allclose(found, TAPERED, atol=1e-6)
    assert not caplog.text


@pytest.mark.parametrize(
    ("save", "expected", "word"),
    [
        (lambda file: np.save(file, PHASES_DEG), UNIT, ""),
        (lambda file: np.savez(file, phases_rad=np.angle(UNIT)), UNIT, ""),
        (lambda file: np.save(file, np.angle(UNIT)), UNIT, "read as radians"),
        (text([2.9 * np.arange(64)]), [np.exp(2.9j * np.arange(64))], "read as radians"),
        (text([[1, -1], [1, 1]]), [[1, -1], [1, 1]], "read as weights"),
    ],
    ids=range(5),
)
def test_real_numbers_are_degrees_unless_a_word_says_otherwise(
    save, expected, word, tmp_path, caplog
):
    np.testing.assert_allclose(read_weights(saved(tmp_path, save)).values, expected, atol=1e-9)
    assert word in caplog.text
    assert bool(caplog.text) == bool(word)


def test_one_of_several_arrays_is_picked_by_name(tmp_path):
    file = saved(tmp_path, lambda file: savemat(file, {"tx": UNIT, "rx": TAPERED}), "both.mat")
    np.testing.assert_allclose(read_weights(f"{file}:rx").values, TAPERED)
    with pytest.raises(InputError, match=r"holds the arrays tx, rx; name one, as in .*mat:tx"):
        read_weights(file)
    with pytest.raises(InputError, match="no array named w, only tx, rx"):
        read_weights(f"{file}:w")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was run",)


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda file: np.save(file, np.array([Trap()])), "pickled Python objects"),
        (lambda file: np.savez(file, w=np.array([Trap()])), "pickled Python objects"),
        (lambda file: np.save(file, np.ones((2, 3, 4))), r"shape \(2, 3, 4\)"),
        (lambda file: np.save(file, np.ones((0, 4))), "no array of numbers"),
        (lambda file: np.save(file, UNIT * [[1], [np.nan], *[[1]] * 4]), "row 2: an empty cell"),
        (lambda file: np.save(file, UNIT * [[1], [0], *[[1]] * 4]), "row 2: every weight is 0"),
        (lambda file: np.savez_compressed(file, np.zeros(5_000_000, bool)), "split it"),
        (lambda file: file.write(b"MATLAB 7.3 MAT-file" + bytes(600)), "-v7"),
        (text(interleaved(UNIT.real, UNIT.imag) * 127), "real and imaginary parts"),
        (text(np.hstack([UNIT.real, UNIT.imag])), "real and imaginary parts"),
        (text(np.ones((2, 3)), "re0 im0 re1"), "2 columns of re and 1 of im"),
        (text([[-3, 0, 0, 170]], "amp0 phase0 amp1 phase1"), "line 2: -3 is no magnitude"),
    ],
    ids=range(12),
)
def test_faulty_weights_are_refused(save, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_weights(saved(tmp_path, save))


@pytest.mark.parametrize("layout", ["npy", "a lone npz", "mat with a scalar", "mat struct"])
def test_a_binary_file_may_be_gzipped_but_not_cut_off(layout, tmp_path):
    file = saved(tmp_path, COMPLEX[layout])
    content = file.read_bytes()
    file.write_bytes(gzip.compress(content))
    np.testing.assert_allclose(read_weights(file).values, TAPERED)
    for length in range(10, len(content) // 2, 23):
        file.write_bytes(content[:length])
        with pytest.raises(InputError):
            read_weights(file)
