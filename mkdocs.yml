site_name: mec-gym
site_description: A Gymnasium environment, controllers and a fair harness for edge service placement

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another site
  navigation_depth: 3
extra_css: [site.css]

nav:
  - Home: index.md
  - How-to guides:
      - how-to/compare.md
      - how-to/contribute.md
      - how-to/energy-and-failures.md
      - how-to/extend.md
      - how-to/generalisation.md
      - how-to/ppo-lagrangian.md
      - how-to/propose-and-score.md
      - how-to/real-data.md
      - how-to/reproduce-the-paper.md
      - how-to/stable-baselines3.md
      - how-to/sweep.md
      - how-to/train.md
      - how-to/watch.md
  - Explanation:
      - explanation/bounds.md
      - explanation/lookahead.md
      - explanation/model.md
      - explanation/performance.md
      - explanation/results.md
      - explanation/theory.md
  - Reference:
      - reference/agents.md
      - reference/api.md
      - reference/data-formats.md
      - reference/environment.md
      - reference/multi-agent.md
      - reference/per-user-view.md
      - reference/reports.md
      - reference/scenario-files.md
      - reference/scenarios.md
      - reference/sites-and-streets.md
      - reference/wrappers.md

# With --strict each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true

hooks:
  - docs/stage_source.py
exclude_docs: |
  stage_source.py
  __pycache__/

plugins:
  - search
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
