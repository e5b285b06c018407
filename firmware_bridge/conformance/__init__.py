"""Checks a meter against the protocol document, rule by rule."""

from glucopulse.firmware_bridge.conformance.report import CheckResult, Outcome, Report
from glucopulse.firmware_bridge.conformance.run import check_conformance

__all__ = ["CheckResult", "Outcome", "Report", "check_conformance"]
