# `usrp` with pins that change on the USRPs' own clocks, so that a burst tries 14 pairs at once.
# That needs an X310 or N310, and arrays whose tables can be written: `bahw codebook` designs
# the rows. On a bench, take each `timed_sweep` from `bahw doctor`. See docs/other-radios.md.
version: 1
carrier_hz: 28 GHz

frame:
  subcarriers: 128
  subcarrier_spacing_hz: 97.65625 kHz  # 12.5 MS/s, a sixteenth of an X310's clock
  max_offset_subcarriers: 2            # both arrays' LOs, with room to spare
  dwell_s: auto                        # each slot ends when the radios are done
  fallback_dwell_s: 60 ms              # for a bahw-ue of an earlier release
  burst_pairs: 14

bs:
  elements: 16
  chains: 1
  fingers: 4
  radio:
    backend: soapy
    device: driver=virtual-usrp,addr=127.0.0.1:28404  # such as driver=uhd,addr=192.168.40.2
    rx_antenna: TX/RX                  # the port that the array is cabled to
    rx_gain_db: 15
    tx_gain_db: 15
    max_tx_gain_db: 15                 # the most that the array's input can take
    timed_sweep: {rx_delay_s: 2 us, tx_delay_s: 2 us}
    array:
      phase_bits: 6
      table: {pencils: 32, probes: 32, span_deg: 45}
      mixers: [{if_hz: 3 GHz, side: low}]             # the array's own converter
      gpio: {bank: FP0, pins: [0, 1, 2, 3, 4, 5], transmit_pin: 6}

ue:
  elements: 16
  chains: 1
  fingers: 4
  radio:
    backend: soapy
    device: driver=virtual-usrp,addr=127.0.0.1:28406
    rx_antenna: TX/RX
    rx_gain_db: 15
    tx_gain_db: 15
    max_tx_gain_db: 15
    timed_sweep: {rx_delay_s: 2 us, tx_delay_s: 2 us}
    array:
      phase_bits: 6
      table: {pencils: 32, probes: 32, span_deg: 45}
      mixers: [{if_hz: 3 GHz, side: low}]
      gpio: {bank: FP0, pins: [0, 1, 2, 3, 4, 5], transmit_pin: 6}

access:
  resources: 4

# Only the virtual radios read the rest: a still room with a line of sight and one wall.
channel:
  snr_db: 0                            # between one element and another
  fading: none
  field_of_view_deg: 45
  paths:
    - {power_db: 0, delay_s: 0}
    - {power_db: -12, delay_s: 20 ns}
