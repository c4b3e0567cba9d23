# GNU Radio's samples over a tracked link. After 0.5 s someone blocks the direct path.
carrier_hz: 28 GHz
frame: {subcarriers: 256, subcarrier_spacing_hz: 120 kHz}   # 30.72 MS/s
bs: {elements: 16, chains: 1, fingers: 4}
ue: {elements: 16, chains: 1, fingers: 4, impairments: {carrier_offset_hz: 45 kHz}}
channel:
  snr_db: 5
  fading: none
  paths:
    - {aod_deg: 10, aoa_deg: -20, delay_s: 0}
    - {aod_deg: -35, aoa_deg: 40, delay_s: 12 ns, power_db: -6}
  blockages:
    - {path: 0, start_s: 0.5, stop_s: 100, loss_db: 30}
ues: {ue1: {}}
link:
  waveform:
    plugin: bridge:GnuRadio
    samples: 4096
    options: {source: "tcp://127.0.0.1:28500", sink: "tcp://127.0.0.1:28501"}
