# A Stingray beams its beacons, and a Phaser (CN0566) finds the best pair with its array.
# The URIs are those of the virtual boards that `bahw demo` and `bahw air` start for it.
# On a bench, change them and nothing else. See docs/lab-guide.md.
version: 1
carrier_hz: 10.25 GHz

frame:
  subcarriers: 128
  subcarrier_spacing_hz: 97.65625 kHz  # 12.5 MS/s, a twentieth of the AD9081's rate
  max_offset_subcarriers: 3            # the Pluto's crystal and both LOs, with room to spare
  dwell_s: auto                        # each slot ends when the radios are done
  fallback_dwell_s: 80 ms              # for a bahw-ue of an earlier release

bs:
  elements: 8                          # columns of four antennas
  chains: 2                            # the left and right halves
  fingers: 2
  radio:
    backend: adi
    profile: stingray
    uri: ip:127.0.0.1:28404            # its ZCU102, such as ip:192.168.1.20
    tx_gain_db: 0
    # calibration: bs.calibration.yaml # from `bahw calibrate`

ue:
  elements: 8
  chains: 2
  fingers: 2
  radio:
    backend: adi
    profile: phaser
    uri: ip:127.0.0.1:28406            # its Pluto, such as ip:192.168.1.10:50901
    array_uri: ip:127.0.0.1:28407      # its Raspberry Pi, such as ip:192.168.1.10
    rx_gain_db: 30
    # calibration: ue1.calibration.yaml  # from `bahw calibrate`; a Phaser needs one

access:
  resources: 4

# Only the virtual boards read the rest: a still room with a line of sight and one wall.
channel:
  snr_db: 0                            # between one element and another
  fading: none
  field_of_view_deg: 50
  paths:
    - {power_db: 0, delay_s: 0}
    - {power_db: -12, delay_s: 20 ns}
