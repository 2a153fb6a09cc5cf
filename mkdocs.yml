site_name: cfrom
site_description: Calibrated filtered reduced order models of flows
use_directory_urls: false  # so that the pages also open from a folder; search needs a server
strict: true  # a broken link or reference fails the build
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Introduction: index.md
  - Tutorial: tutorial.md
  - From OpenFOAM: openfoam.md
  - From many finished runs: runs.md
  - Gallery: gallery.md
  - Using cfrom:
      - Commands and the case file: case.md
      - Meshes: meshes.md
      - Heat and scalars: heat.md
      - Parameters and sweeps: parameters.md
      - Shapes: shapes.md
      - Stability: stability.md
      - A ROM without Python: export.md
      - Results: results.md
      - Python: api.md
      - Your own data: own.md
      - Choosing a closure: closures.md
      - How far to trust a ROM: trust.md
      - PETSc and MPI: parallel.md
  - Reference:
      - API reference: reference.md
      - Formats and limits: formats.md
      - The method: method.md
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md

theme:
  name: material
  font: false  # the site fetches nothing from elsewhere
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
exclude_docs: /theme/*.py
extra_css: [theme/manual.css]
hooks: [docs/theme/hooks.py]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
