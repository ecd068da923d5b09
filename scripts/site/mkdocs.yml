# `sh scripts/docs.sh` builds this. hooks.py adds the home page, the navigation, the API reference and the formulas.
site_name: cvqpe
docs_dir: ../../docs
site_dir: ../../build/site
use_directory_urls: false # so that the pages also open as files
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [hooks.py]
extra_css: [style.css]
theme:
  name: material
  font: false # a page loads nothing from the network
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
markdown_extensions:
  - tables
  - sane_lists
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as on GitHub
