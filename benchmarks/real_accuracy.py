"""The default method on the public data sets that have glucose, on people it was not fitted on."""

from benchmarks.measure import real_data
from glucopulse.sdk.accuracy import evaluate_study
from glucopulse.sdk.accuracy.wording import facts, tables
from glucopulse.sdk.values.units import GlucoseUnit


def main() -> None:
    for name in ("hb-ppg", "mazandaran"):
        study = real_data() / name / "study.csv"
        evaluation = evaluate_study(study, "subject", ablations=True, cache=False)
        print(f"{name}: {evaluation.finding.headline}", *facts(evaluation, GlucoseUnit.MG_DL))
        found = tables(evaluation, GlucoseUnit.MG_DL)
        for table in (found["summary"], found["grids"], found["ablations"]):
            print()
            for row in (table.columns, ["---"] * len(table.columns), *table.rows):
                print(f"| {' | '.join(row)} |")
        print()


if __name__ == "__main__":
    main()
