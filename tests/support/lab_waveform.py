"""A lab's waveforms. `Numbered` logs each block that it receives into `options.log`."""

import json
from pathlib import Path

import numpy as np

import bahw
from tests.support.emulation import power_db, random_buffer


class Numbered(bahw.Waveform):
    def block(self, slot):
        seed = 2 * slot.number + slot.uplink
        return 0.7 * random_buffer(self.samples - 50, seed=seed)[0]

    def send(self, slot):
        return self.block(slot)

    def receive(self, slot, iq):
        sent, error_db = np.pad(self.block(slot), (0, 50)), None
        if iq is not None:
            error_db = float(power_db(iq / slot.gain - sent) - power_db(sent))
        keys = ("ue_id", "uplink", "number", "time_s", "departure", "arrival", "snr_db")
        row = {key: getattr(slot, key) for key in keys} | {"error_db": error_db}
        with Path(self.options["log"]).open("a") as log:
            print(json.dumps(row), file=log)


class Faulty(bahw.Waveform):
    def send(self, slot):
        return {"long": np.zeros(self.samples + 1), "loud": [2], "nan": [np.nan], "text": "a"}[
            self.options["fault"]
        ]
