site_name: driveblocks
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false # the reader's own, so that nothing is fetched
  features: [content.code.copy, navigation.footer, search.highlight, toc.follow]
plugins: [search, offline]
hooks: [docs/hooks.py]
extra_css: [manual.css]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - tutorial.md
      - view.md
      - scripts.md
      - gallery.md
      - migrating.md
  - Diagrams:
      - generic-blocks.md
      - writing-a-block.md
      - what-compiles.md
      - timing.md
      - events.md
      - modes.md
      - algebraic-loops.md
      - stepping.md
      - large-models.md
      - pictures.md
  - The drive:
      - motors.md
      - drive.md
      - dc-link.md
      - dtc.md
  - Estimators:
      - estimators.md
      - robust-ekf.md
      - robust-ekf-figures.md
      - reduced-order-observer.md
      - scorecard.md
      - analysis.md
      - writing-an-estimator.md
  - Measured data:
      - recordings.md
      - files.md
      - lab-signals.md
      - identification.md
      - fitting.md
  - Results and studies:
      - measurements.md
      - linear.md
      - result-files.md
      - studies.md
      - sweeps.md
      - tuning.md
      - clusters.md
  - Other tools:
      - c-export.md
      - fmi.md
      - bdsim.md
  - The papers:
      - papers/alonge.md
      - papers/yin.md
      - papers/verghese.md
      - papers/rotor-resistance.md
  - Look-up:
      - commands.md
      - reference.md
      - performance.md
      - platforms.md
      - architecture.md
