"""An array control around a vendor's own Python module.

Put this folder in PYTHONPATH, and give the radio these keys:

    array:
      table: {pencils: 64, span_deg: 45}
      plugin: {control: "my_array:MyArray", options: {address: 192.168.1.50}}

`vendor_sdk` stands for the module that came with your array. Change the four calls to its own.
"""

import vendor_sdk

import bahw


class MyArray(bahw.ArrayControl):
    def __init__(self, address):
        self.address, self.kit = address, None

    def open(self, carrier_hz):
        self.kit = vendor_sdk.connect(self.address, carrier_hz)

    def face(self, direction):
        self.kit.set_mode("tx" if direction == "transmit" else "rx")

    def select(self, direction, beam):
        self.kit.set_beam(beam.index)  # or beam.azimuth_deg and elevation_deg, or beam.gains

    def close(self):
        if self.kit:
            self.kit.disconnect()
