site_name: switchspan
site_description: Find and certify invariant subspaces of black-box switched linear systems
# So that site/index.html opens from the disk.
use_directory_urls: false
exclude_docs: /tools/
hooks: [docs/tools/hooks.py]
watch: [README.md, python]

# With --strict, a page that is not listed below, or a link that leads nowhere, fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# index.md and reference.md come from the hook.
nav:
  - Home: index.md
  - Start:
      - install.md
      - tutorial.md
      - gallery.md
  - Your data:
      - data.md
      - logs.md
      - tests-of-fit.md
      - noise.md
      - simulators.md
      - tables.md
      - array-files.md
  - Finding and proving:
      - discovery.md
      - methods.md
      - networks.md
      - stability.md
      - switching.md
      - blocks.md
      - large-runs.md
  - Background:
      - trust.md
      - mathematics.md
      - performance.md
      - references.md
  - Look up:
      - glossary.md
      - api.md
      - reference.md
      - saved-files.md
  - Contributing:
      - architecture.md
      - adding-a-method.md

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The docstrings give the types in the user's terms.
            docstring_options: { warn_missing_types: false }
            extensions: [docs/tools/parameters.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
