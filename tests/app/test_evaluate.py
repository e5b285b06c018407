import json
from datetime import datetime

import pytest

from glucopulse.emulators.study import write_study
from tests.sdk.accuracy.toys import Level, Nearest, toy_study, write_level


@pytest.fixture
def evaluate(cli, monkeypatch):
    """The command with the quick methods `level` and `nearest`."""
    methods = {"level": Level, "nearest": Nearest}
    monkeypatch.setattr("glucopulse.app.commands.evaluate.get_method", lambda n: methods[n]())

    def run(study, split, *options, method="level"):
        return cli("evaluate", study, "--split", split, "--method", method, *options)

    return run


def edit(study, change):
    rows = [line.split(",") for line in study.read_text().splitlines()]
    study.write_text("\n".join(",".join(change(n, row)) for n, row in enumerate(rows, 1)))


def test_the_default_method_on_an_emulated_study(cli, tmp_path):
    study = write_study(tmp_path, days=2, per_day=16, later_per_day=10, seconds=15)
    found = cli("evaluate", study, "--split", "first-day", "--no-intervals", "--json").json
    assert found["emulated"] is True
    assert found["model"]["n"] + found["refused"] == 10
    assert found["model"]["mard_pct"] < found["baselines"]["median"]["mard_pct"]
    assert set(found["ablations"]) >= {"ratios alone", "ridge alone", "extra trees alone"}


def test_an_emulated_study_is_labelled_in_the_terminal(evaluate, tmp_path):
    study = toy_study(tmp_path)
    assert "EMULATED" not in evaluate(study, "day").out
    edit(study, lambda line, row: [*row, "emulated" if line == 1 else "yes"])
    assert evaluate(study, "day").out.startswith("EMULATED")


def test_json_has_the_promised_keys(evaluate, tmp_path):
    result = evaluate(toy_study(tmp_path, days=8, per_day=12), "day", "--json")
    found = result.json
    assert (result.status, found["beats_baselines"], found["emulated"]) == (0, True, False)
    assert (found["refused"], found["refused_share"], found["ablations"]) == (0, 0, {})
    assert set(found["baselines"]) == {"mean", "median", "time-of-day", "last-reference"}
    for scores in found["baselines"].values():
        assert scores["n"] == found["model"]["n"] == 96
        assert scores["mard_pct"] > found["model"]["mard_pct"]
        assert scores["rmse_mg_dl"] > found["model"]["rmse_mg_dl"]
    assert 0.8 < found["model"]["interval_coverage"] <= 1


def test_a_report_brings_the_ablations(evaluate, tmp_path):
    report = tmp_path / "out.html"
    found = evaluate(toy_study(tmp_path), "day", "--report", report, "--json").json
    deaf = found["ablations"]["deaf"]
    assert deaf["mard_pct"] == pytest.approx(found["baselines"]["mean"]["mard_pct"])
    assert deaf["full_mard_pct"] == pytest.approx(found["model"]["mard_pct"])
    assert found["verdict"] in report.read_text(encoding="utf-8")


def test_a_classifier_is_scored_beside_the_majority(evaluate, tmp_path):
    study = toy_study(tmp_path, people=8, days=1, classes=("normal", "diabetes"))
    found = evaluate(study, "subject", "--json", method="nearest").json
    assert found["beats_baselines"]
    assert found["model"]["mard_pct"] is None
    assert found["model"]["balanced_accuracy"] > 0.9
    assert found["baselines"]["majority"]["balanced_accuracy"] < 0.6
    assert sum(map(sum, found["model"]["confusion"])) == 64
    assert "Confusion matrix" in evaluate(study, "subject", method="nearest").out


def test_bad_rows_are_named_and_counted_and_the_rest_is_scored(evaluate, tmp_path):
    study = toy_study(tmp_path)
    edit(study, lambda line, row: [*row[:3], "-5", row[4]] if line == 5 else row)
    (tmp_path / "12.csv").unlink()
    write_level(tmp_path / "20.csv", [1] * 16)
    (tmp_path / "30.csv").write_bytes((tmp_path / "2.csv").read_bytes())
    result = evaluate(study, "day", "--json")
    found = result.json
    assert (found["model"]["n"], found["bad_rows"], found["refused"]) == (44, 2, 1)
    assert found["refused_share"] == pytest.approx(1 / 45)
    for said in ("Line 5:", "Line 12:", "Line 20:", "Line 30:", "same recording"):
        assert said in result.err
    assert "Bad rows left out: 2." in evaluate(study, "day").out


def test_people_who_cannot_be_tested_are_named(evaluate, tmp_path):
    study = toy_study(tmp_path)
    others = {2: "once", 3: "sparse", 11: "sparse"}
    edit(study, lambda line, row: [row[0], others.get(line, row[1]), *row[2:]])
    result = evaluate(study, "first-day", "--json")
    assert result.json["unscored"] == 1
    assert "subject sparse" in result.err
    assert "only one day cannot be tested on this split: once" in result.err
    assert evaluate(study, "first-day", "--pool", "--json").json["unscored"] == 0


@pytest.mark.parametrize(
    ("plan", "split", "method", "said"),
    [
        ({"days": 1}, "day", "level", "two days or more"),
        ({"days": 1, "people": 3}, "first-day", "level", "two days or more"),
        ({}, "subject", "level", "two people or more"),
        ({"per_day": 2}, "first-day", "level", "5 are needed"),
        ({"classes": ("normal", "normal")}, "day", "nearest", "one class"),
        ({"classes": ("normal", "high")}, "day", "level", "needs a glucose value"),
        ({}, "random", "level", "first-day, day, subject"),
    ],
)
def test_a_study_that_cannot_be_split_so_is_refused(evaluate, tmp_path, plan, split, method, said):
    result = evaluate(toy_study(tmp_path, **plan), split, "--json", method=method)
    assert result.status == 2
    assert said in result.json["error"]["message"]


def test_a_split_by_day_needs_times(evaluate, tmp_path):
    study = toy_study(tmp_path)
    edit(study, lambda line, row: row[:2] + row[3:])
    assert "needs a time" in evaluate(study, "day").err


@pytest.mark.parametrize("name", ["study.csv", "2.csv", "absent/out.html", "."])
def test_a_report_never_overwrites_data(evaluate, tmp_path, name):
    study = toy_study(tmp_path)
    before = study.read_text(), (tmp_path / "2.csv").read_text()
    assert evaluate(study, "day", "--report", tmp_path / name).status == 2
    assert (study.read_text(), (tmp_path / "2.csv").read_text()) == before


def test_references_can_come_from_an_export(evaluate, tmp_path):
    study, export = toy_study(tmp_path), tmp_path / "entries.json"
    expected = evaluate(study, "first-day", "--json").json["baselines"]["mean"]
    rows = [line.split(",") for line in study.read_text().splitlines()[1:]]

    def write_export(late_s):
        stamps = [1000 * int(datetime.fromisoformat(row[2]).timestamp() + late_s) for row in rows]
        entries = [
            {"type": "sgv", "sgv": int(row[3]), "date": stamp}
            for row, stamp in zip(rows, stamps, strict=True)
        ]
        export.write_text(json.dumps(entries[:-1]))

    edit(study, lambda line, row: row[:3] + row[4:])
    write_export(600)
    result = evaluate(study, "first-day", "--references", export, "--json")
    assert result.json["baselines"]["mean"]["n"] == expected["n"] - 1
    assert result.json["beats_baselines"]
    assert "Line 49:" in result.err
    write_export(30 * 86400)
    assert "Check --tz" in evaluate(study, "first-day", "--references", export).err


def test_accuracy_gives_zones_and_what_a_constant_would_score(cli, tmp_path):
    pairs = tmp_path / "pairs.csv"
    pairs.write_text("reference_mg_dl,estimate_mg_dl\n100,135\nnone,90\n200,60\n")
    result = cli("accuracy", pairs, "--json")
    found = result.json
    assert (found["n"], found["bad_rows"], found["beats_constant"]) == (2, 1, False)
    assert found["mard_pct"] == pytest.approx(52.5)
    assert found["baselines"]["mean"]["mard_pct"] == pytest.approx(37.5)
    keys = ("line", "clarke", "parkes1", "parkes2", "dts")
    assert [[pair[key] for key in keys] for pair in found["pairs"]] == [[2, *"BBAB"], [4, *"ECCD"]]
    assert "Line 3:" in result.err
    assert "A constant answer would score 25.0%" in cli("accuracy", pairs).out


def test_accuracy_of_a_single_pair_in_mmol(cli, tmp_path):
    pairs = tmp_path / "pairs.csv"
    pairs.write_text("reference_mmol_l,estimate_mmol_l\n5,6\n")
    found = cli("accuracy", pairs, "--json", "--report", tmp_path / "out.html").json
    assert found["rmse_mg_dl"] == pytest.approx(18.016)
    assert (found["pairs"][0]["clarke"], found["r"]) == ("A", None)
    assert "RMSE, MAE and bias are in mmol/L" in cli("accuracy", pairs, "--unit", "mmol").out


@pytest.mark.parametrize("rows", ["11,12\n14,13\n", "110,6.1\n140,7.7\n", "5.5,6\n7,6.5\n"])
def test_values_that_look_like_the_other_unit_are_pointed_out(cli, tmp_path, rows):
    pairs = tmp_path / "pairs.csv"
    pairs.write_text(f"reference_mg_dl,estimate_mg_dl\n{rows}")
    assert "mmol/L" in cli("accuracy", pairs).err
