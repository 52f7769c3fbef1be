site_name: mec-gym
site_description: A Gymnasium environment, controllers and a fair harness for edge service placement

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another site
  navigation_depth: 3
extra_css: [site.css]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - how-to/write-an-agent.md
      - how-to/compare.md
      - how-to/sweep.md
      - how-to/tune.md
      - how-to/suite.md
      - how-to/generalisation.md
      - how-to/watch.md
      - how-to/train.md
      - how-to/train-on-real-days.md
      - how-to/stable-baselines3.md
      - how-to/rl-libraries.md
      - how-to/real-data.md
      - how-to/your-model.md
      - how-to/extend.md
      - how-to/change-an-equation.md
      - how-to/reproduce-the-paper.md
      - how-to/ppo-lagrangian.md
      - how-to/propose-and-score.md
      - how-to/contribute.md
  - Explanation:
      - explanation/model.md
      - explanation/paper-to-code.md
      - explanation/architecture.md
      - explanation/leaderboard.md
      - explanation/results.md
      - explanation/paper-claims.md
      - explanation/theory.md
      - explanation/bounds.md
      - explanation/lookahead.md
      - explanation/learning-baselines.md
      - explanation/published-baselines.md
      - explanation/performance.md
  - Reference:
      - reference/environment.md
      - reference/scenarios.md
      - reference/open-model.md
      - reference/scenario-files.md
      - reference/agents.md
      - reference/wrappers.md
      - reference/multi-agent.md
      - reference/per-user-view.md
      - reference/mec-eval.md
      - reference/suite.md
      - reference/reports.md
      - reference/mec-train.md
      - reference/data-formats.md
      - reference/traces.md
      - reference/sites-and-streets.md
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
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true

hooks:
  - docs/stage_source.py
  - docs/typeset_math.py
exclude_docs: |
  *.py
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
