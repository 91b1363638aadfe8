site_name: jaxcredit
site_description: Differentiable credit and equity pricing on JAX.
site_dir: build/site
use_directory_urls: false
exclude_docs: /hooks/
watch: [CHANGELOG.md, calibrate, jaxcredit]

# The hook adds the API reference and the changelog, and lists any page that is missing here.
hooks: [docs/hooks/pages.py]
nav:
  - Home: index.md
  - Walks:
      - walks/mark-a-book.md
      - walks/measure-and-hedge.md
      - walks/find-a-fair-spread.md
      - walks/formulas-in-jax.md
  - Manual:
      - Running it:
          - command-line.md
          - tables.md
          - files.md
          - conventions.md
          - reports.md
          - scaling.md
      - Fitting:
          - models.md
          - fair-spread.md
          - calibration.md
          - option-quotes.md
          - joint-calibration.md
          - your-own-model.md
      - Instruments:
          - cds.md
          - bonds.md
          - smooth-hazard.md
          - convertibles.md
          - index-products.md
      - Risk and trading:
          - greeks.md
          - books.md
          - risk.md
          - var.md
          - currencies.md
          - screen.md
          - backtest.md
      - Models of the firm:
          - merton-creditgrades.md
          - firm-value-models.md
          - share-history.md
          - capital-structure.md
          - tsallis.md
      - Models of default:
          - feller.md
          - jdcev.md
          - jump-to-default.md
          - many-names.md
      - Evidence:
          - validation.md
          - corrections.md
          - performance.md
      - The code:
          - architecture.md
          - development.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # web fonts would come from another host
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
extra_css: [site.css]
extra:
  generator: false

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"/._]+' # so that "hazard" finds bootstrap_hazard
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false # a class may list the keywords of its builders
            docstring_section_style: list
            extensions: [docs/hooks/docstrings.py]
            filters: ["!^_"]
            group_by_category: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true # which shows the defaults of fields
            separate_signature: true
            show_root_full_path: true
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
