site_name: jaxlma
theme:
  name: material
  font: false
hooks: [scripts/mathml.py]
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start: index.md
  - Glossary: glossary.md
  - Theory and conventions: theory.md
  - Numerical method and accuracy: method.md
  - Validation: validation.md
  - Metals and mixed valence: metals.md
  - Temperature and transport: temperature.md
  - A magnetic field: field.md
  - Kondo alloys: alloys.md
  - Bands: bands.md
  - Reading measurements: reading.md
  - Fitting: fitting.md
  - The scaling curves: scaling.md
  - The check by NRG: nrg.md
  - TRIQS and other loops: triqs.md
  - Sweeps and clusters: sweeps.md
  - File formats: formats.md
  - Performance: performance.md
  - What each status means: status.md
  - API reference: api.md
  - Architecture: architecture.md
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            heading_level: 3
