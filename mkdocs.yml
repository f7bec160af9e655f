site_name: vncdr
nav:
  - Quick start: index.md
  - Tutorials:
      - A first value: first-value.md
      - A hardware run: hardware-run.md
  - How-to guides:
      - Move from Mitiq: mitiq.md
      - Choose a method and a budget: methods.md
      - Forecast and limit the cost: forecast.md
      - Run on backends and in queues: devices.md
      - Run on a vendor's device: vendors.md
      - Replace IBM's estimator: estimator.md
      - Get correlations from one run: correlations.md
      - Mitigate a distribution: distributions.md
      - Post-select on a symmetry: post-selection.md
      - Resume and reuse runs: experiments.md
      - Mitigate a molecule: molecules.md
  - Explanation:
      - Methods: theory.md
      - Noise scaling: noise-scaling.md
      - Error bars: error-bars.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
  - Reference:
      - Executors and circuits: executors.md
      - Diagnostics: diagnostics.md
      - The simulator: simulator.md
      - File formats and limits: files.md
      - API: api.md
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
