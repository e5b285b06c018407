import runpy

from tests.conftest import ROOT


def test_the_main_job_ends_with_a_value_and_its_interval(capsys):
    runpy.run_path(str(ROOT / "examples" / "main_job.py"))
    verified, shown = capsys.readouterr().out.splitlines()
    assert verified == "Verified: True"
    _, status, value, low, high = shown.split()
    assert status == "ok"
    assert 40 < float(low) < float(value) < float(high) < 400
