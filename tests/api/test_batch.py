import os
import socket
import time
from pathlib import Path

import pandas as pd
import pytest

import plume
from plume.api.batch import name_sites
from plume.api.jobs import Job, limited_threads, run_job
from plume.cli.main import main

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    """A real scheduler and two worker processes, on loopback."""
    from plume.api.cluster import local_client

    with local_client(2) as client:
        yield client


def statuses(result):
    return dict(zip(result.sites["site"], result.sites["status"], strict=True))


def test_the_local_cluster_listens_on_loopback_alone(cluster):
    import psutil

    processes = [psutil.Process(pid) for pid in [os.getpid(), *cluster.run(os.getpid).values()]]
    sockets = [each for process in processes for each in process.net_connections() if each.status == "LISTEN"]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


def test_the_command_combines_sites_and_reports_a_bad_one(write_case, tmp_path, capsys):
    good = write_case("fleet/007", sensors="name,x [m],y [m],height [m]\nNA,50,0,2\n01,90,0,2\n")
    write_case("fleet/bad", weather="time,wind_speed [m/s]\n2024-06-01T00:00Z,3\n")
    line = ["batch", "forward", "--unit", "ppb", str(tmp_path / "fleet"), "--out", str(tmp_path / "out")]
    assert main([*line, "--by-source", "--workers", "1"]) == 2
    assert "bad failed" in capsys.readouterr().out
    plume.forward(good, unit="ppb", by_source=True).save(tmp_path / "alone")
    alone, combined = ((tmp_path / name / "concentrations.csv").read_text() for name in ("alone", "out"))
    header, *rows = alone.splitlines()
    assert combined.splitlines() == [f"site,{header}", *(f"007,{row}" for row in rows)]
    assert "wind_direction" in pd.read_csv(tmp_path / "out" / "sites.csv")["message"][1]


def test_a_rerun_does_only_what_changed(cluster, write_case, tmp_path):
    sites = [write_case(name) for name in ("same", "edited", "added", "damaged")]
    run = {"cases": sites, "out": tmp_path / "out", "scheduler": cluster.scheduler.address}
    first = plume.batch("met", **run)
    again = plume.batch("met", **run, profiles=False)
    assert set(statuses(first).values()) == {"done"} and set(statuses(again).values()) == {"skipped"}
    pd.testing.assert_frame_equal(first.combined, again.combined)

    settings = sites[1] / "case.toml"
    settings.write_text(settings.read_text().replace("0.05", "0.06"))
    write_case("added", emissions="source,start,end,rate [kg/h]\nA,2024-06-01T00:00Z,2024-06-01T01:00Z,1\n")
    (tmp_path / "out" / "sites" / "damaged" / "boundary_layer.csv").write_text("time\n")
    assert list(statuses(plume.batch("met", **run)).values()) == ["skipped", "done", "done", "done"]
    assert set(statuses(plume.batch("met", **run, force=True)).values()) == {"done"}
    assert set(statuses(plume.batch("met", **run, profiles=True)).values()) == {"done"}


def test_workers_that_die_lose_no_other_result(cluster, write_case, tmp_path, monkeypatch):
    class Mortal(distributed.WorkerPlugin):
        """Ends the worker's process the first time that it meets one site, and each time for another."""

        def setup(self, worker):
            from plume.api import jobs

            def load(path, real=jobs.load_case):
                if path.name == "always" or (path.name == "once" and not (path / "died").exists()):
                    (path / "died").touch()
                    os._exit(1)
                return real(path)

            jobs.load_case = load

    monkeypatch.setattr(cluster.cluster.scheduler, "allowed_failures", 1)
    cluster.register_plugin(Mortal(), name="mortal")
    sites = [write_case(name) for name in ("a", "once", "always", "b")]
    result = plume.batch("check", sites, tmp_path / "out", scheduler=cluster.scheduler.address)
    assert (sites[1] / "died").exists()
    assert list(result.combined["site"].unique()) == ["a", "once", "b"]
    assert statuses(result)["always"] == "failed" and "worker died" in str(result)


def test_a_local_worker_that_dask_gives_up_on_is_replaced(cluster):
    import dask

    cluster.wait_for_workers(2, timeout=60)
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "0.1s"}):
        before = set(cluster.nthreads())
        cluster.sync(next(iter(cluster.cluster.workers.values())).close)
        for _ in range(600):
            if len(now := set(cluster.nthreads())) == 2 and now != before:
                break
            time.sleep(0.1)
    assert len(now) == 2 and now != before


def test_a_scheduler_that_is_not_there(write_case, tmp_path, monkeypatch):
    monkeypatch.setattr("plume.api.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(plume.InputError, match="Cannot reach"):
            plume.batch("met", write_case(), tmp_path, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.parametrize("port", [0, 65536])
def test_an_impossible_port_is_refused_without_connecting(write_case, tmp_path, monkeypatch, port):
    monkeypatch.setattr("distributed.Client", lambda *_, **__: pytest.fail("it tried to connect"))
    with pytest.raises(plume.InputError, match="no such port"):
        plume.batch("met", write_case(), tmp_path, scheduler=f"tcp://127.0.0.1:{port}")


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("example", {}, "Choose from check"),
        ("met", {"grid": 5}, "grid"),
        ("met", {"scheduler": "nonsense://"}, "tcp://HOST:PORT"),
        ("met", {"workers": 0}, "1 or more"),
    ],
)
def test_a_bad_request_is_refused_at_once(tmp_path, command, options, message):
    with pytest.raises(plume.InputError, match=message):
        plume.batch(command, ["site"], tmp_path, **options)


def test_a_fault_in_one_site_stays_there(write_case, tmp_path, monkeypatch):
    monkeypatch.setattr("plume.api.check.check", lambda case: 1 / 0)
    outcome = run_job(Job("site", write_case(), tmp_path / "out", "check", {}))
    assert outcome.status == "failed" and "ZeroDivisionError" in outcome.message


def test_a_job_keeps_to_its_share_of_threads():
    from threadpoolctl import threadpool_info

    from plume._jit import thread_count

    before = thread_count()
    with limited_threads(1):
        assert {thread_count(), *(pool["num_threads"] for pool in threadpool_info())} == {1}
    assert thread_count() == before


def test_sites_get_distinct_names_and_run_once():
    names = name_sites(["/fleet/x/pad", "/fleet/y/Pad", "/fleet/y/Pad/case.toml", "/fleet/x/../farm"])
    assert names == {
        "x/pad": Path("/fleet/x/pad"),
        "y/Pad": Path("/fleet/y/Pad"),
        "farm": Path("/fleet/farm"),
    }
