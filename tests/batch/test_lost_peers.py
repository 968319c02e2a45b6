"""A scheduler that dies, and a lock whose holder spells this machine's name in its own way."""

import logging

import numpy as np
import pytest
from studies import MODEL, pixels

from octlayers import InputError
from octlayers.batch import cluster, run_batch
from octlayers.batch.records.locks import only_run


def test_a_run_on_this_machine_is_known_whatever_it_is_called(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("socket.gethostname", lambda: "Büro PC")
    with only_run(tmp_path / "lock", tmp_path), pytest.raises(InputError, match="another batch"):
        only_run(tmp_path / "lock", tmp_path).__enter__()
    assert "Another machine" not in caplog.text


def test_a_scheduler_that_dies_gives_one_line(tmp_path, monkeypatch, caplog):
    import dask
    import distributed

    np.save(tmp_path / "eye.npy", pixels(0))
    monkeypatch.setattr(cluster, "_PATIENCE_S", 2)
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        distributed.LocalCluster(n_workers=0, processes=False, **loopback) as peers,
    ):
        address, waiting = peers.scheduler_address, distributed.as_completed.__iter__

        def die_first(completed):
            peers.sync(peers.scheduler.close)
            return waiting(completed)

        monkeypatch.setattr(distributed.as_completed, "__iter__", die_first)
        with pytest.raises(InputError, match="stopped answering"):
            run_batch(tmp_path, tmp_path / "out", MODEL, scheduler=address)
    assert not [record for record in caplog.records if record.exc_info]
