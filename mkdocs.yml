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
  - Limits: limits.md
  - How it decides:
      - A verdict: verdicts.md
      - The ranking of weight sets: ranking.md
      - The range of an outcome's bias: outcomes.md
      - Suppression: suppression.md
  - Examples:
      - Filing a report: examples/omb.md
      - Choosing and mending weights: examples/weights.md
      - A survey in stages: examples/stages.md
      - A business survey or census: examples/business.md
      - An evaluation: examples/evaluation.md
      - A follow-up of nonrespondents: examples/follow-up.md
      - A public-use file: examples/public-use.md
      - A QA gate, and rounds: examples/qa.md
      - Income and the tails: examples/tails.md
      - Three real surveys: examples/real-data.md
      - KMR on the CPS: examples/kmr.md
  - Input:
      - A first analysis file: init.md
      - The analysis file: analysis-file.md
      - Data files: files.md
      - Preparing data: preparing.md
      - Response in stages: stages.md
      - Weighting steps: steps.md
  - Analyses:
      - Ratios and contrasts: ratios.md
      - Quantiles and distributions: distributions.md
      - Finding better weights: suggest.md
      - Following up nonrespondents: follow-up.md
      - Benchmarks and respondents alone: benchmarks.md
      - The other analyses: analyses.md
      - Quality rules: checks.md
      - Comparing rounds: rounds.md
      - KMR: kmr.md
  - Output:
      - The report: report.md
      - Output files: outputs.md
  - Reference:
      - The command line: command-line.md
      - Python: api.md
      - Formulas: formulas.md
      - Development: development.md
  - Evidence:
      - Agreement with R: agreement.md
      - Simulations: simulation.md
      - Speed: performance.md
  - Coming from:
      - R's nrba and survey: from-r.md
      - Stata's kmr: stata.md
