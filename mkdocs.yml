# `make docs` builds the manual into build/site, from the same pages that docs/ shows as they are.
site_name: titod
site_description: A self-tuning controller daemon for laboratory rigs
site_dir: build/site
strict: true
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/
validation: { omitted_files: warn, anchors: warn, unrecognized_links: warn }
use_directory_urls: false

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [navigation.sections, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_if_no_docstring: true
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - Home: index.md
  - Try it: [demo.md, tutorial.md, simulation.md, how-it-works.md]
  - Watch my loop:
      - watch.md
      - audit.md
      - identify.md
      - log-formats.md
      - dashboard.md
      - recordings.md
      - reports.md
  - Tune my rig:
      - real-rig.md
      - rig-file.md
      - commissioning.md
      - nonlinear.md
      - measure.md
      - design.md
      - handover.md
      - self-tuning.md
      - planner.md
  - Run it unattended:
      - daemon.md
      - programmes.md
      - faults.md
      - alarms.md
      - state.md
      - systemd.md
      - mqtt.md
      - sharing.md
  - Try my own law: [own-law.md, bench.md, choosing-a-controller.md, library.md, plugins.md]
  - Look something up:
      - rig-file-reference.md
      - models.md
      - Devices: [drivers.md, modbus.md, instruments.md, serial-protocol.md, signals.md, monitored-sensors.md]
      - Controllers:
          - controllers/2dof.md
          - controllers/paper-self-tuner.md
          - controllers/continuous.md
          - controllers/youla.md
          - controllers/sequential.md
          - controllers/gmvc.md
          - controllers/pid.md
      - control-socket.md
      - mechanisms.md
      - python-reference.md
      - benchmarks.md
      - glossary.md
      - repository/CHANGELOG.md
      - repository/CONTRIBUTING.md
