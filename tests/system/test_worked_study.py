import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.device_makers_guide import STEPS


@pytest.mark.timeout(3600)
def test_the_guide_as_written_names_the_wavelength_and_flags_the_lopsided_study(tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    _, whole, _, lopsided, _ = (
        subprocess.check_output(["bash", "-ec", step], cwd=tmp_path, env=environment, text=True)
        for step in STEPS
    )
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Participants: 30." in whole
    assert "850nm carries the result" in report
    assert "goes with" not in whole + report
    for said in lopsided, (tmp_path / "lopsided.html").read_text(encoding="utf-8"):
        assert "The meter goes with group" in said
