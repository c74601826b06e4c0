site_name: lattice-gpu
docs_dir: ../../docs
site_dir: ../../site

nav:
  - Home: index.md
  - Tutorials:
      - The paper: tutorials/paper.md
      - From a census to a forecast: tutorials/forecast.md
      - Gallery: tutorials/gallery.md
  - Simulate:
      - getting-started.md
      - fields.md
      - time.md
      - terms.md
      - landscapes.md
      - maps.md
      - studies.md
      - backends.md
  - Fit a forest:
      - census-files.md
      - census.md
      - communities.md
      - forecasts.md
      - richness.md
  - Background:
      - model.md
      - methods.md
      - performance.md
  - Reference:
      - interface.md
      - lattice_gpu: reference/lattice_gpu.md
      - theory: reference/theory.md
      - Commands: reference/commands.md
      - formats.md
      - changelog.md
      - architecture.md

theme:
  name: material
  # The site fetches nothing from elsewhere, so it works offline.
  font: false
  palette: {primary: teal}
  features: [navigation.sections, content.code.copy, search.highlight]
extra_css: [manual.css]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

hooks: [pages.py, notebooks.py, mathematics.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            extensions: [docstrings.py]
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_named_value: false, returns_multiple_items: false}
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 88
