site_name: republic-fw
theme: {name: readthedocs, highlightjs: false}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            members_order: source
            filters: ["!^_"]
nav:
  - First correction: index.md
  - Your own files: your-files.md
  - Choosing trends and a method: choosing.md
  - A night from the ground: night.md
  - Two years of PLATO: two-years.md
  - Is it a planet?: planet.md
  - Working with lightkurve: lightkurve.md
  - Surveys and clusters: surveys.md
  - Writing a plugin: plugins.md
  - The model and its limits: algorithm.md
  - Validation and performance: validation.md
  - Validation of transits: validation-transits.md
  - Glossary: glossary.md
  - File formats: formats.md
  - Limits: limits.md
  - Architecture and contributing: contributing.md
  - API reference: api.md
