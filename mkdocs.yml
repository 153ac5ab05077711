site_name: surrel
site_description: Structural reliability under aleatory and epistemic uncertainty, from few solver runs
use_directory_urls: false # so that the site also opens from a disk

theme:
  name: material
  font: false # nothing is fetched from elsewhere
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.integrate]

extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!."] # only the members that a page lists
            force_inspection: true # the methods' docstrings are completed on import
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - index.md
      - first-study.md
      - choosing.md
      - examples.md
  - How to:
      - State the inputs:
          - inputs.md
          - data.md
          - dependence.md
          - fields.md
          - records.md
      - Connect a model:
          - solvers.md
          - outputs.md
          - by-hand.md
          - notebook.md
          - several-models.md
          - methods/model-error.md
      - Find pf:
          - methods/analyze.md
          - methods/failure-probability.md
          - methods/pbox.md
          - methods/fuzzy.md
          - methods/augmented-form.md
          - methods/evidence.md
          - methods/hierarchical.md
          - methods/single-loop.md
          - methods/calibrate.md
          - methods/mpdem.md
          - methods/lifetime.md
      - Decide:
          - methods/design.md
          - methods/sweep.md
          - methods/sensitivity.md
          - methods/value-of-information.md
          - report.md
  - Explanation:
      - refinement.md
      - surrogates.md
      - store.md
      - limits.md
      - benchmarks.md
      - papers.md
      - architecture.md
  - Reference:
      - study-file.md
      - API:
          - Overview and stored formats: api.md
          - reference/inputs.md
          - reference/data.md
          - reference/models.md
          - reference/problems.md
          - reference/methods.md
          - reference/results.md
          - reference/surrogates.md
          - reference/errors.md
      - glossary.md
      - bibliography.md
