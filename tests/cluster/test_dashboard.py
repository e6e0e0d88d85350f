import re
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request

import psutil
import pytest

from stefan_sweep.cluster.dashboard import directions
from tests.browser import chromium
from tests.cluster.support import await_workers, listening, opened


def test_the_ssh_command_goes_through_the_login_node_only_from_a_compute_node(monkeypatch):
    monkeypatch.setenv("LOGNAME", "me")
    monkeypatch.setattr(socket, "gethostname", lambda: "node7")
    monkeypatch.setenv("SLURM_SUBMIT_HOST", "node7.site")
    assert "ssh -N -L 8787:127.0.0.1:4000 me@node7 " in directions(4000)
    monkeypatch.setenv("SLURM_SUBMIT_HOST", "login1")
    assert "ssh -N -L 8787:127.0.0.1:4000 -J me@login1 me@node7 " in directions(4000)


@pytest.mark.browser
def test_without_bokeh_it_names_the_extra(tmp_path):
    code = (
        "import sys, pathlib; sys.modules['bokeh'] = None;"
        "from tests.cluster.support import opened;"
        "opened({'dashboard': 'true'}, pathlib.Path(sys.argv[1]))"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert "pip install 'stefan-sweep[dashboard]'" in done.stderr


@pytest.mark.browser
def test_it_draws_the_workers_tasks_on_loopback_and_takes_no_orders(tmp_path, capsys):
    with opened({"dashboard": "true"}, tmp_path) as cluster:
        address = re.search(r"Dashboard: (\S+)/status", capsys.readouterr().err)[1]
        assert {port.ip for port in listening(psutil.Process())} == {"127.0.0.1"}
        await_workers(cluster)
        task = cluster.client.submit(time.sleep, 600, key="dozing-1")
        with chromium() as browser:
            page = browser.new_page()
            page.goto(f"{address}/status")
            page.wait_for_function(
                """() => [...(window.Bokeh?.documents[0]?.all_models ?? [])].some(
                    model => model.data?.name?.includes("dozing"))""",
                timeout=120_000,
            )
        assert not task.done()
        for route in ("api/v1/get_workers", "proxy/1/127.0.0.1/status"):
            with pytest.raises(urllib.error.HTTPError, match="404"):
                urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                    f"{address}/{route}"
                )
