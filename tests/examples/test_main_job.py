import re
import runpy

from tests.conftest import ROOT


def test_the_main_job_ends_with_a_value_and_its_interval(capsys):
    runpy.run_path(str(ROOT / "examples" / "main_job.py"))
    verified, shown = capsys.readouterr().out.splitlines()
    assert verified == "Verified: True"
    screen = re.fullmatch(r"Emulated screen: (\d+) mg/dL \((\d+)-(\d+)\)", shown)
    value, low, high = map(int, screen.groups())
    assert 40 < low < value < high < 400
