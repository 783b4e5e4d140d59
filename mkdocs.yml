site_name: geasi-dolfinx
site_description: Find where and when a heartbeat starts
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
hooks:
  - docs/hooks/guide_pages.py
  - docs/hooks/demo_pages.py
exclude_docs: hooks/
markdown_extensions:
  - fenced_code
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            filters: ["!^_"]
            docstring_options:
              warn_missing_types: false
nav:
  - index.md
  - install.md
  - Guides:
      - guides/cohort.md
      - guides/carto.md
      - guides/segment.md
      - guides/paced.md
      - demos/existing_script.md
  - report.md
  - map.md
  - tachycardia.md
  - prepare.md
  - ecg.md
  - paced.md
  - plan.md
  - files.md
  - python.md
  - Demos:
      - demos/gradient.md
      - demos/tissue.md
      - demos/beats.md
      - demos/ectopic.md
      - demos/second_lead.md
      - demos/own_loop.md
      - demos/own_misfit.md
      - demos/lead_fields.md
      - demos/monodomain.md
      - demos/square.md
      - demos/slice.md
      - demos/catheter.md
      - demos/ventricles.md
  - method.md
  - accuracy.md
  - performance.md
  - paper.md
  - reference.md
  - constants.md
  - changes.md
  - architecture.md
