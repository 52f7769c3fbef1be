site_name: mec-gym
site_description: A Gymnasium environment, controllers and a fair harness for edge service placement

theme:
  name: material
  font: false # it would be fetched from another site
  features: [content.code.copy, navigation.sections, search.highlight, toc.integrate]
extra_css: [site.css]
extra:
  generator: false
  polyfills: [iframe-worker.js]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - how-to/write-an-agent.md
      - how-to/compare.md
      - how-to/suite.md
      - how-to/rl-libraries.md
      - how-to/train.md
      - how-to/real-data.md
      - how-to/extend.md
      - how-to/moving-servers-and-queues.md
      - how-to/reproduce-the-paper.md
      - how-to/watch.md
      - how-to/contribute.md
  - Explanation:
      - explanation/model.md
      - explanation/architecture.md
      - explanation/results.md
      - explanation/theory.md
      - explanation/bounds.md
      - explanation/agents.md
      - explanation/adaptive.md
      - explanation/performance.md
  - Reference:
      - reference/environment.md
      - reference/scenarios.md
      - reference/data.md
      - reference/agents.md
      - reference/wrappers.md
      - reference/multi-agent.md
      - reference/commands.md
      - reference/suite.md
      - reference/suite-v1.md
      - reference/api.md

# With --strict each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.superfences
  - pymdownx.highlight

hooks:
  - docs/generate_tables.py
  - docs/stage_source.py
  - docs/typeset_math.py
exclude_docs: |
  *.py
  __pycache__/

plugins:
  - search:
      separator: '[\s,.;()\[\]"/]+|:(?=\s)' # not "-", so that --bound and best-response are words
  - offline # links and search work from disk
  - mkdocstrings:
      handlers:
        python:
          paths: [build/api]
          options:
            heading_level: 2
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            filters: public
            inherited_members: true
            docstring_section_style: list
