# One Phaser (CN0566), whose array finds an antenna on a cable from its own OUT2 connector.
# Both ends have the same URIs, here those of the virtual board that `bahw demo one-phaser` starts.
# On a bench, change them and nothing else. See docs/lab-guide.md.
# To listen to the kit's HB100 instead, make all of bs.radio `{backend: steady-source}`, and
# set carrier_hz 1.5 MHz below the HB100's frequency.
version: 1
carrier_hz: 10.25 GHz

frame:
  subcarriers: 128
  subcarrier_spacing_hz: 97.65625 kHz  # 12.5 MS/s
  max_offset_subcarriers: 1            # both ends have one crystal and one LO
  dwell_s: auto                        # each slot ends when the radios are done

bs:
  elements: 1
  chains: 1
  fingers: 1
  radio:
    backend: adi
    profile: phaser-tx
    uri: ip:127.0.0.1:28406            # the Pluto, such as ip:phaser.local:50901
    array_uri: ip:127.0.0.1:28407      # the Raspberry Pi, such as ip:phaser.local
    tx_gain_db: -10

ue:
  elements: 8
  chains: 2
  fingers: 2
  radio:
    backend: adi
    profile: phaser
    uri: ip:127.0.0.1:28406            # the same two
    array_uri: ip:127.0.0.1:28407
    rx_gain_db: 20
    # calibration: ue1.calibration.yaml  # from `bahw calibrate`; a Phaser needs one
    virtual: {leakage_snr_db: 0}       # what reaches the array within the board: a guess

access:
  resources: 4

# Only the virtual board reads the rest: a still room with a line of sight and one wall.
channel:
  snr_db: 20                           # between one antenna and another
  fading: none
  field_of_view_deg: 50
  paths:
    - {power_db: 0, delay_s: 0}
    - {power_db: -12, delay_s: 20 ns}
