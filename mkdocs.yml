site_name: nrbias
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [manual.css]
validation:
  anchors: warn
nav:
  - Quick start: index.md
  - Choosing a method: methods.md
  - Reading the results: results.md
  - Examples:
      - An OMB report: examples/omb.md
      - Competing weights: examples/weights.md
      - A QA gate: examples/qa.md
      - KMR on the CPS: examples/kmr.md
  - Reference:
      - The analysis file: analysis-file.md
      - Data files: files.md
      - Python: api.md
      - KMR: kmr.md
      - Formulas: formulas.md
  - Evidence:
      - Agreement with R and Stata: agreement.md
      - Simulations: simulation.md
      - Speed: performance.md
  - Coming from:
      - R's nrba and survey: from-r.md
      - Stata's kmr: stata.md
  - Development: development.md
