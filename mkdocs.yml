site_name: driveblocks
strict: true
use_directory_urls: false
theme: readthedocs
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Learning:
      - tutorial.md
      - gallery.md
      - writing-a-block.md
      - writing-an-estimator.md
      - migrating.md
  - Using:
      - motors.md
      - drive.md
      - estimators.md
      - recordings.md
      - studies.md
      - analysis.md
      - pictures.md
      - c-export.md
      - bdsim.md
  - The papers:
      - papers/alonge.md
      - papers/yin.md
      - papers/verghese.md
      - papers/rotor-resistance.md
  - Reference:
      - commands.md
      - reference.md
      - timing.md
      - performance.md
      - architecture.md
