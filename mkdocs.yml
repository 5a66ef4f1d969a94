site_name: stove-pl
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open from a folder
exclude_docs: /data/
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
theme:
  name: material
  font: false  # the site needs no network
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true, toc_depth: 3}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src, envs]
          options:
            show_root_heading: true
            heading_level: 3
            show_root_full_path: false
            merge_init_into_class: true
            show_source: false
            separate_signature: true
            show_signature_annotations: true
            members_order: source
nav:
  - Home: index.md
  - Tutorials: [tutorials/scene.md, tutorials/video.md, tutorials/task.md]
  - Guides:
      - guides/tracking.md
      - guides/explaining.md
      - guides/own-video.md
      - guides/control.md
      - guides/comparing.md
      - guides/wandb.md
      - guides/clusters.md
      - guides/lightning.md
      - guides/extending.md
  - How it works:
      - concepts/model.md
      - concepts/assumptions.md
      - concepts/perception.md
      - concepts/physics.md
      - concepts/planning.md
      - method.md
      - concepts/architecture.md
  - Reference:
      - reference/configuration.md
      - reference/inputs.md
      - reference/laws.md
      - reference/scores.md
      - reference/baselines.md
      - reference/formats.md
      - interface.md
      - reference/api.md
  - Measurements: [results.md, performance.md, reproducing.md]
