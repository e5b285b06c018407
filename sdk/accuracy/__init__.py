"""Accuracy figures, always beside sensor-free baselines."""

from glucopulse.sdk.accuracy.evaluation import Evaluation, evaluate_estimates
from glucopulse.sdk.accuracy.grids import error_zones
from glucopulse.sdk.accuracy.pairs import evaluate_pairs
from glucopulse.sdk.accuracy.planning.plan import Plan, plan_study
from glucopulse.sdk.accuracy.report import write_report
from glucopulse.sdk.accuracy.splits import Split
from glucopulse.sdk.accuracy.studies import evaluate_study

__all__ = [
    "Evaluation",
    "Plan",
    "Split",
    "error_zones",
    "evaluate_estimates",
    "evaluate_pairs",
    "evaluate_study",
    "plan_study",
    "write_report",
]
