# The room and the arrays of `bench`, with radios that change beams every symbol. A burst then
# tries 14 pairs in the time of one beacon. See docs/bursts.md.
version: 1
seed: 1
carrier_hz: 28 GHz

frame:
  subcarriers: 256
  subcarrier_spacing_hz: 120 kHz # 30.72 MHz
  data_symbols: 68               # a frame of 1 ms
  burst_pairs: 14

bs:
  elements: 16
  chains: 1
  fingers: 4
  radio: {backend: emulated, phase_bits: 6, timed_sweep: {settling_s: 200 ns}}
  impairments:                   # RMS errors of each element
    gain_error_db: 1
    phase_error_deg: 10

ue:
  elements: 16
  chains: 1
  fingers: 4
  radio: {backend: emulated, phase_bits: 6, timed_sweep: {settling_s: 200 ns}}
  impairments:
    gain_error_db: 1
    phase_error_deg: 10
    shared_reference: false      # each slot arrives at a random phase
    carrier_offset_hz: 45 kHz
    timing_offset_s: 0.9 us
    phase_noise_linewidth_hz: 75 # the phase wanders 4 degrees a symbol

channel:                         # each UE draws its own angles, delays and phases
  snr_db: 1                      # +20 dB on a beacon tone, between one antenna and another
  fading: none
  field_of_view_deg: 60
  max_delay_s: 30 ns             # a reflection is up to 9 m longer than the shortest way
  paths:
    - {power_db: 0}
    - {power_db: -6}
    - {power_db: -10}
