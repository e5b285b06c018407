"""The shell commands of the worked study in docs/device-makers.md."""

import re

from tests.conftest import ROOT

_PAGE = (ROOT / "docs/device-makers.md").read_text(encoding="utf-8")
STEPS = re.findall(r"^```sh\n(.*?)^```", _PAGE, re.MULTILINE | re.DOTALL)
