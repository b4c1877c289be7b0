"""Test whether survey weighting removed nonresponse bias.

Names load on first use, so that importing the package does not import the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nrbias.errors import NrbiasError as NrbiasError
from nrbias.errors import NrbiasWarning as NrbiasWarning
from nrbias.progress import show_progress as show_progress

__version__ = "0.2.0"

if TYPE_CHECKING:
    from nrbias.advice.api import suggest as suggest
    from nrbias.analysis.api import Analysis as Analysis
    from nrbias.analysis.api import analyze as analyze
    from nrbias.analysis.api import run_analysis as run_analysis
    from nrbias.analysis.reporting import write_report as write_report
    from nrbias.analysis.results import read_results as read_results
    from nrbias.bias.api import bias_test as bias_test
    from nrbias.bias.decision.conclusion import Conclusion as Conclusion
    from nrbias.bias.result import BiasTest as BiasTest
    from nrbias.demo.survey import demo_survey as demo_survey
    from nrbias.diagnostics.benchmarks.api import BenchmarkTest as BenchmarkTest
    from nrbias.diagnostics.benchmarks.api import benchmark_test as benchmark_test
    from nrbias.diagnostics.benchmarks.comparison import compare_benchmarks as compare_benchmarks
    from nrbias.diagnostics.checks import assert_checks as assert_checks
    from nrbias.diagnostics.checks import check as check
    from nrbias.diagnostics.follow_up.api import follow_up as follow_up
    from nrbias.diagnostics.models.api import outcome_model as outcome_model
    from nrbias.diagnostics.models.api import response_model as response_model
    from nrbias.diagnostics.outcomes.bias_range import bias_range as bias_range
    from nrbias.diagnostics.outcomes.evidence import outcome_evidence as outcome_evidence
    from nrbias.diagnostics.outcomes.pattern_mixture import pattern_mixture as pattern_mixture
    from nrbias.diagnostics.response.attrition import attrition_by_arm as attrition_by_arm
    from nrbias.diagnostics.response.dispositions import dispositions as dispositions
    from nrbias.diagnostics.response.effort import level_of_effort as level_of_effort
    from nrbias.diagnostics.response.items import item_bias_test as item_bias_test
    from nrbias.diagnostics.response.items import item_response_rates as item_response_rates
    from nrbias.diagnostics.response.quantity import quantity_response_rates as quantity_response_rates
    from nrbias.diagnostics.response.r_indicator import r_indicator as r_indicator
    from nrbias.diagnostics.response.rates import response_rates as response_rates
    from nrbias.diagnostics.response.respondents import compare_respondents as compare_respondents
    from nrbias.diagnostics.response.tree import response_tree as response_tree
    from nrbias.io.options import ReadOptions as ReadOptions
    from nrbias.io.reader import read_table as read_table
    from nrbias.kmr.api import KMRFit as KMRFit
    from nrbias.kmr.api import fit_kmr as fit_kmr
    from nrbias.kmr.api import rank_kmr as rank_kmr
    from nrbias.rounds.api import Rounds as Rounds
    from nrbias.rounds.api import compare_rounds as compare_rounds
    from nrbias.sample.response.stage import Stage as Stage
    from nrbias.sample.sample import Sample as Sample
    from nrbias.simulation.api import simulate as simulate
    from nrbias.simulation.api import simulate_study as simulate_study
    from nrbias.weighting.engine.step import Step as Step
    from nrbias.weighting.steps.calibrate import Calibrate as Calibrate
    from nrbias.weighting.steps.cutoff import Cutoff as Cutoff
    from nrbias.weighting.steps.eligibility import Eligibility as Eligibility
    from nrbias.weighting.steps.kmr import KMR as KMR
    from nrbias.weighting.steps.poststratify import Poststratify as Poststratify
    from nrbias.weighting.steps.propensity import Propensity as Propensity
    from nrbias.weighting.steps.propensity_classes import PropensityClasses as PropensityClasses
    from nrbias.weighting.steps.rake import Rake as Rake
    from nrbias.weighting.steps.supplied import Supplied as Supplied
    from nrbias.weighting.steps.tree import Tree as Tree
    from nrbias.weighting.steps.trim import Trim as Trim

_MODULES = {
    "Sample": "sample.sample",
    "Stage": "sample.response.stage",
    "Step": "weighting.engine.step",
    "Poststratify": "weighting.steps.poststratify",
    "Propensity": "weighting.steps.propensity",
    "PropensityClasses": "weighting.steps.propensity_classes",
    "Rake": "weighting.steps.rake",
    "Calibrate": "weighting.steps.calibrate",
    "Trim": "weighting.steps.trim",
    "Eligibility": "weighting.steps.eligibility",
    "Cutoff": "weighting.steps.cutoff",
    "Supplied": "weighting.steps.supplied",
    "KMR": "weighting.steps.kmr",
    "bias_test": "bias.api",
    "BiasTest": "bias.result",
    "Conclusion": "bias.decision.conclusion",
    "fit_kmr": "kmr.api",
    "rank_kmr": "kmr.api",
    "KMRFit": "kmr.api",
    "ReadOptions": "io.options",
    "read_table": "io.reader",
    "demo_survey": "demo.survey",
    "response_rates": "diagnostics.response.rates",
    "compare_respondents": "diagnostics.response.respondents",
    "response_model": "diagnostics.models.api",
    "outcome_model": "diagnostics.models.api",
    "compare_benchmarks": "diagnostics.benchmarks.comparison",
    "benchmark_test": "diagnostics.benchmarks.api",
    "BenchmarkTest": "diagnostics.benchmarks.api",
    "level_of_effort": "diagnostics.response.effort",
    "attrition_by_arm": "diagnostics.response.attrition",
    "quantity_response_rates": "diagnostics.response.quantity",
    "r_indicator": "diagnostics.response.r_indicator",
    "bias_range": "diagnostics.outcomes.bias_range",
    "pattern_mixture": "diagnostics.outcomes.pattern_mixture",
    "item_response_rates": "diagnostics.response.items",
    "item_bias_test": "diagnostics.response.items",
    "check": "diagnostics.checks",
    "assert_checks": "diagnostics.checks",
    "run_analysis": "analysis.api",
    "analyze": "analysis.api",
    "Analysis": "analysis.api",
    "read_results": "analysis.results",
    "follow_up": "diagnostics.follow_up.api",
    "outcome_evidence": "diagnostics.outcomes.evidence",
    "compare_rounds": "rounds.api",
    "Rounds": "rounds.api",
    "write_report": "analysis.reporting",
    "Tree": "weighting.steps.tree",
    "response_tree": "diagnostics.response.tree",
    "dispositions": "diagnostics.response.dispositions",
    "suggest": "advice.api",
    "simulate": "simulation.api",
    "simulate_study": "simulation.api",
}

__all__ = ["NrbiasError", "NrbiasWarning", "show_progress"]
__all__ += _MODULES


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'nrbias' has no attribute {name!r}")
    return getattr(import_module(f"nrbias.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
