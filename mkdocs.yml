site_name: parskel
site_description: A parallel solver for diffusion on polygonal and polyhedral meshes

theme:
  name: material
  font: false  # The site is built and read without the network.
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Home: index.md
  - Getting started:
      - Installing: install.md
      - Tutorial: tutorial.md
      - Running a case: cases.md
      - Results: results.md
      - Examples: examples.md
  - Guide:
      - Meshes: meshes.md
      - Time: time.md
      - Checkpoints and restart: restart.md
      - Curved cells and bodies of revolution: curved.md
      - Contacts, terminals and sources: contact.md
      - Fractures and thin layers: sheets.md
      - Wells: wells.md
      - Periodic faces and effective tensors: periodic.md
      - Transport: transport.md
      - Dependence on u: nonlinear.md
      - Coupled fields: fields.md
      - Groundwater: groundwater.md
      - Accuracy and flat cells: accuracy.md
      - Error bounds and adaptivity: estimate.md
      - Methods: methods.md
      - Solvers: solvers.md
  - Python:
      - Using Python: python.md
      - A term of your own: terms.md
      - API reference: reference.md
  - Performance:
      - Scaling: scaling.md
      - Speed: speed.md
  - Development:
      - The code: code.md
      - The kernels: kernels.md

exclude_docs: |
  *.py
  *.sh
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

watch:
  - README.md

hooks:
  - docs/home_page.py
  - docs/list_exports.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            extensions: [docs/example_sections.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
