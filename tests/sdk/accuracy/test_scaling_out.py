import os
import socket

import pytest

from glucopulse.app.accuracy_output import evaluation_json
from glucopulse.sdk.accuracy import evaluate_study
from glucopulse.sdk.errors import GlucopulseError, InputError
from glucopulse.sdk.support import parallel
from glucopulse.sdk.support.parallel import map_jobs
from tests.sdk.accuracy.toys import Level, toy_study


def cluster():
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def process_of(item):
    return os.getpid()


def test_processes_and_a_cluster_give_the_same_results_as_one_process(tmp_path, monkeypatch):
    study = toy_study(tmp_path, people=2, days=3)

    def run(**where):
        return evaluation_json(evaluate_study(study, "day", Level(), cache=False, **where))

    alone = run()
    assert run(jobs=2) == alone
    with cluster() as local:
        address = local.scheduler_address
        monkeypatch.chdir(tmp_path)
        study = study.name
        assert run(dask=address) == alone
        assert os.getpid() not in map_jobs(process_of, range(4), task="", dask=address)


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_keep_their_order_and_progress_counts_them(jobs):
    steps = []
    found = map_jobs(abs, [-3, 2, -1], task="t", jobs=jobs, progress=lambda *s: steps.append(s))
    assert found == [3, 2, 1]
    assert steps == [("t", done, 3) for done in range(4)]


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="one core runs the work in this process")
def test_a_worker_that_dies_is_an_error_of_ours():
    with pytest.raises(GlucopulseError, match="fewer --jobs"):
        map_jobs(os._exit, [1, 1], task="", jobs=2)


def test_an_address_without_a_scheduler_is_refused(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CLUSTER_TIMEOUT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", ""):
            with pytest.raises(InputError, match="No dask scheduler"):
                map_jobs(abs, [1], task="", dask=address)
