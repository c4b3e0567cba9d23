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
  - 1. Model the bench:
      - Model your own lab: your-lab.md
      - Write a scenario: scenario.md
      - Arrays and beam tables: arrays.md
      - Channels and impairments: channels.md
      - Play a ray tracer's paths: path-files.md
      - Simulate and sweep: experiments.md
      - Virtual boards: virtual-boards.md
  - 2. Check it:
      - Use Analog Devices boards: lab-guide.md
      - Board profiles: profiles.md
      - Use any SDR with any array: other-radios.md
      - Troubleshoot: troubleshooting.md
  - 3. Survey it:
      - Survey a room: surveys.md
      - Estimate from a power log: power-logs.md
  - 4. Compare schemes:
      - Compare schemes on radios: compare.md
      - Rival schemes: rivals.md
      - Try a method of your own: own-methods.md
      - Align your own samples in Python: api.md
      - Reproduce the paper: paper.md
  - 5. Keep a link:
      - Keep a link: links.md
      - Record and replay: recording.md
  - Reference:
      - Results: results.md
      - Scenario and profile keys: reference/keys.md
      - Commands: reference/commands.md
      - Python names: reference/python.md
      - File formats: files.md
      - Limits: limits.md
  - Explanation:
      - The method: method.md
      - The likelihood estimator: likelihood.md
      - Codebooks and NNLS: nnls.md
      - Scores: scoring.md
      - The physical layer: phy.md
      - Bursts: bursts.md
      - The protocol: protocol.md
      - Architecture: architecture.md
      - Develop bahw: development.md
