site_name: vncdr
nav:
  - Quick start: index.md
  - "Tutorial: a first value": first-value.md
  - "Tutorial: a hardware run": hardware-run.md
  - Forecasts and cost limits: forecast.md
  - How it works: theory.md
  - Error bars: error-bars.md
  - Diagnostics: diagnostics.md
  - Choosing a method and a budget: methods.md
  - Noise levels: levels.md
  - Molecules and other large sums: molecules.md
  - Backends, primitives and queues: devices.md
  - Vendors and native gates: vendors.md
  - The estimator: estimator.md
  - Executors and circuits: executors.md
  - Long and repeated runs: experiments.md
  - Coming from Mitiq: mitiq.md
  - The simulator: simulator.md
  - Benchmarks: benchmarks.md
  - File formats and limits: files.md
  - Architecture: architecture.md
  - API reference: api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
