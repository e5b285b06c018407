"""What a conformance run found."""

import re
from dataclasses import dataclass
from enum import StrEnum
from xml.etree import ElementTree

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class Outcome(StrEnum):
    """How a check ended.

    Attributes:
        PASSED: The meter kept the rule.
        FAILED: It broke it.
        SKIPPED: It could not be decided, which counts neither way.
    """

    PASSED = "passed"
    FAILED = "failed"
    SKIPPED = "skipped"


@dataclass(frozen=True)
class CheckResult:
    """How one check ended.

    Attributes:
        name: Such as `resend`.
        rule: The protocol's rule that it tests, such as `S7`.
        status: Passed, failed or skipped.
        detail: What was seen, in a sentence.
        evidence: The packets that show a failure: `>` from the host, `<` from the meter.
    """

    name: str
    rule: str
    status: Outcome
    detail: str
    evidence: tuple[str, ...] = ()

    @property
    def passed(self) -> bool | None:
        """None if the check was skipped."""
        return None if self.status is Outcome.SKIPPED else self.status is Outcome.PASSED


@dataclass(frozen=True)
class Report:
    """Every check of one meter.

    Attributes:
        address: The meter's.
        emulated: Whether it was an emulator.
        checks: In the order in which they ran.
    """

    address: str
    emulated: bool
    checks: tuple[CheckResult, ...]

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return self.count(Outcome.FAILED) == 0

    def count(self, status: Outcome) -> int:
        """How many checks ended one way.

        Args:
            status: That way.
        """
        return sum(check.status is status for check in self.checks)

    def to_junit(self) -> str:
        """JUnit XML, a test case for each check."""
        suites = ElementTree.Element("testsuites")
        suite = ElementTree.SubElement(
            suites,
            "testsuite",
            name=f"Meter conformance: {self.address}",
            tests=str(len(self.checks)),
            failures=str(self.count(Outcome.FAILED)),
            errors="0",
            skipped=str(self.count(Outcome.SKIPPED)),
        )
        for check in self.checks:
            case = ElementTree.SubElement(
                suite, "testcase", classname=f"conformance.{check.rule}", name=check.name
            )
            if check.status is not Outcome.PASSED:
                tag = "failure" if check.status is Outcome.FAILED else "skipped"
                note = ElementTree.SubElement(case, tag, message=check.detail)
                note.text = "\n".join(check.evidence)
        ElementTree.indent(suites)
        text = ElementTree.tostring(suites, encoding="unicode")
        return f'<?xml version="1.0" encoding="utf-8"?>\n{_NOT_XML.sub("?", text)}\n'
