site_name: bahw
site_description: Hardware-in-the-loop beam alignment for SDR phased-array testbeds
site_dir: build/site
strict: true
use_directory_urls: false # so that the site also opens from the disk

theme:
  name: readthedocs
  highlightjs: false # it would be loaded from another host

extra_css: [site.css]
hooks: [tools/site_links.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here: index.md
  - Tutorials:
      - Model your own lab: your-lab.md
      - Align your own samples in Python: api.md
  - How-to guides:
      - Run a scenario: scenario.md
      - Simulate and sweep: experiments.md
      - Try a method of your own: own-methods.md
      - Compare schemes on radios: compare.md
      - Reproduce the paper: paper.md
      - Use Analog Devices boards: lab-guide.md
      - Use any SDR with any array: other-radios.md
      - Troubleshoot: troubleshooting.md
      - Survey a room: surveys.md
      - Record and replay: recording.md
      - Estimate from a power log: power-logs.md
      - Play a ray tracer's paths: path-files.md
      - Develop bahw: development.md
  - Reference:
      - Scenario and profile keys: reference/keys.md
      - Commands: reference/commands.md
      - Python names: reference/python.md
      - Arrays and beam tables: arrays.md
      - Channels and impairments: channels.md
      - Board profiles: profiles.md
      - Virtual boards: virtual-boards.md
      - File formats: files.md
      - Limits: limits.md
      - Results: results.md
  - Explanation:
      - The method: method.md
      - The likelihood estimator: likelihood.md
      - Codebooks and NNLS: nnls.md
      - Scores: scoring.md
      - Rival schemes: rivals.md
      - The physical layer: phy.md
      - Bursts: bursts.md
      - The protocol: protocol.md
      - Architecture: architecture.md
