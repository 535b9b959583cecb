site_name: switchspan
site_description: Find and certify invariant subspaces of black-box switched linear systems
# So that site/index.html opens from the disk.
use_directory_urls: false
exclude_docs: /tools/
not_in_nav: /examples/
hooks: [docs/tools/hooks.py]
watch: [README.md, examples, python]

# With --strict, a page that is not listed below, or a link that leads nowhere, fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# index.md, reference.md and examples/ come from the hook.
nav:
  - Home: index.md
  - Start:
      - install.md
      - tutorial.md
      - paper.md
      - gallery.md
  - Logs:
      - logs.md
      - proving-from-logs.md
      - fitting.md
      - estimates.md
      - tests-of-fit.md
  - Other data:
      - data.md
      - formats.md
      - noise.md
      - simulators.md
  - Questions:
      - stability.md
      - switching.md
      - networks.md
      - discovery.md
      - blocks.md
      - methods.md
  - Running:
      - command-line.md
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
