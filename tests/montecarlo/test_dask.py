import os
import signal

import distributed
import pandas as pd
import pytest

import pykernel as pk


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_table(tmp_path):
    model, params = pk.models.Taylor(2, 2), [0.3, 0.2, 10, 20, 3]
    mark, home, kill = str(tmp_path / "killed"), os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM)

    def statistics(fits):
        if os.getpid() != home and not os.path.exists(mark) and (fits.llf == doomed).any():
            open(mark, "x", encoding="utf-8").close()
            os.kill(os.getpid(), kill)
        return {"twice": 2 * fits.llf}

    expected = pk.monte_carlo(model, params, 23, 200, statistics=statistics).table
    doomed = expected["llf"][90]
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=tmp_path,
    )
    with cluster, distributed.Client(cluster) as client:
        study = pk.monte_carlo(model, params, 23, 200, statistics=statistics, client=client, chunk_size=15)
    assert os.path.exists(mark)
    pd.testing.assert_frame_equal(study.table, expected, check_exact=True)
