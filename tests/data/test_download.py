"""The named datasets, against a server on the loopback address."""

import gzip
import hashlib
import json
import os
import socket
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data import download
from tsgan_lab.data.sources import lstnet_sets, smard, sud_wind
from tsgan_lab.errors import TsganError

REAL_DATA = os.environ.get("TSGAN_DATA_DIR", "")
WIND = b"Date,Energy\n2015-01-02,1.5\n2015-01-03,2.5\n2015-01-05,3.5\n"
WIND_PATH = "/wind_SUD.csv"
PAUSES = download.PAUSES_SECONDS


class Handler(BaseHTTPRequestHandler):
    """Answers each path with its replies in turn, and then with the last one."""

    def do_GET(self):
        self.server.asked.append(self.path)
        replies = self.server.replies.get(self.path, [404])
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        if reply == "stall":
            self.server.finished.wait(5)
        elif isinstance(reply, tuple):
            self.send_response(reply[0])
            self.send_header("Retry-After", reply[1])
            self.end_headers()
        elif isinstance(reply, int):
            self.send_error(reply)
        else:
            self.send_response(200)
            self.send_header("Content-Length", len(WIND if reply == "cut" else reply))
            self.end_headers()
            self.wfile.write(WIND[:9] if reply == "cut" else reply)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.delenv("TSGAN_OFFLINE", raising=False)
    monkeypatch.setenv("TSGAN_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("TSGAN_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "PAUSES_SECONDS", (0, 0))
    monkeypatch.setattr(sud_wind, "SHA256", hashlib.sha256(WIND).hexdigest())
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.replies, server.asked, server.finished = {}, [], threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.finished.set()
        server.shutdown()


def test_a_passing_fault_is_retried_and_the_file_is_then_cached(server, monkeypatch):
    server.replies[WIND_PATH] = [503, "cut", WIND]
    np.testing.assert_array_equal(
        sud_wind.load_sud_wind(server.url)["Energy"], [1.5, 2.5, np.nan, 3.5]
    )
    monkeypatch.setenv("TSGAN_OFFLINE", "1")
    assert len(sud_wind.load_sud_wind(server.url)) == 4
    assert len(server.asked) == 3


@pytest.mark.parametrize(
    ("reply", "message", "attempts"),
    [
        (404, "404", 1),
        (500, "500", 3),
        (b"", "empty", 3),
        ("cut", "broke off", 3),
        (WIND + b"\n", "checksum", 3),
    ],
)
def test_a_failed_download_says_why_and_caches_nothing(server, tmp_path, reply, message, attempts):
    server.replies[WIND_PATH] = [reply]
    with pytest.raises(TsganError, match=f"{message}.*TSGAN_DATA_DIR"):
        sud_wind.load_sud_wind(server.url)
    assert len(server.asked) == attempts
    assert not list(tmp_path.iterdir())


@pytest.fixture
def slept(monkeypatch):
    """The pauses, which are noted and not taken."""
    pauses = []
    monkeypatch.setattr(download.time, "sleep", pauses.append)
    return pauses


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("17", 17), ("date", 100), ("soon", 0), ("-5", 0), ("nan", 0), (formatdate(0), 0)],
)
def test_a_server_that_asks_for_a_pause_gets_it(server, slept, header, seconds):
    header = formatdate(time.time() + seconds, usegmt=True) if header == "date" else header
    server.replies[WIND_PATH] = [(429, header), WIND]
    assert len(sud_wind.load_sud_wind(server.url)) == 4
    assert sum(slept) == pytest.approx(seconds, rel=0.2)


def test_a_pause_of_hours_is_reported_and_not_taken(server, slept):
    server.replies[WIND_PATH] = [(503, "7200"), WIND]
    with pytest.raises(TsganError, match="try again in 120 minutes"):
        sud_wind.load_sud_wind(server.url)
    assert not slept


def test_an_outage_of_a_minute_is_outlasted_and_a_closed_port_is_not(server, slept, monkeypatch):
    monkeypatch.setattr(download, "PAUSES_SECONDS", PAUSES)
    server.replies[WIND_PATH] = [503] * len(PAUSES) + [WIND]
    assert len(sud_wind.load_sud_wind(server.url)) == 4
    assert sum(slept) > 60
    slept.clear()
    with socket.socket() as deaf, pytest.raises(TsganError, match="refused"):
        deaf.bind(("127.0.0.1", 0))
        download.download(f"http://127.0.0.1:{deaf.getsockname()[1]}/", len, "")
    assert sum(slept) < 5


def test_a_silent_server_times_out(server, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.05)
    server.replies[WIND_PATH] = ["stall"]
    with pytest.raises(TsganError, match="timed out"):
        sud_wind.load_sud_wind(server.url)


def test_a_damaged_cache_is_fetched_again(server, tmp_path):
    server.replies[WIND_PATH] = [WIND]
    sud_wind.load_sud_wind(server.url)
    (tmp_path / "cache/sud_wind/wind_SUD.csv").write_bytes(WIND.replace(b"1.5", b"9.5"))
    assert sud_wind.load_sud_wind(server.url).iloc[0, 0] == 1.5


def test_offline_nothing_is_asked_and_the_message_says_where_files_go(server, monkeypatch):
    monkeypatch.setenv("TSGAN_OFFLINE", "1")
    with pytest.raises(TsganError, match=r"TSGAN_OFFLINE.*smard\.de.*TSGAN_DATA_DIR"):
        smard.load_smard(server.url)
    assert not server.asked


def test_an_lstnet_set_must_have_its_git_blob_id(server, monkeypatch):
    server.replies["/traffic/traffic.txt.gz"] = [b"1.5,2\n"]
    with pytest.raises(TsganError, match="checksum"):
        lstnet_sets.load_lstnet_set("traffic", server.url)
    # From `git hash-object`.
    entry = ("traffic/traffic.txt.gz", "8ffef84af588f4526c33f93f7a1fe2258a2e5341")
    monkeypatch.setitem(lstnet_sets.SETS, "traffic", entry)
    assert lstnet_sets.load_lstnet_set("traffic", server.url).to_numpy().tolist() == [[1.5, 2]]


def test_a_placed_lstnet_file_is_read_as_it_is(server, tmp_path):
    (tmp_path / "lstnet").mkdir()
    (tmp_path / "lstnet/solar_AL.txt.gz").write_bytes(gzip.compress(b"0,1\n1.234,3\n"))
    frame = lstnet_sets.load_lstnet_set("solar", server.url)
    assert frame.to_dict("list") == {"0": [0, 1.234], "1": [1, 3]}


@pytest.mark.parametrize("folder", ["smard", "."])
def test_placed_smard_exports_need_no_download(server, tmp_path, folder):
    (tmp_path / folder).mkdir(exist_ok=True)
    (tmp_path / folder / "Realisierter_Stromverbrauch_2015.csv").write_text(
        "Datum von;Datum bis;Gesamt (Netzlast) [MWh];Residuallast [MWh]\n"
        "29.03.2015 01:45;28.03.2015 02:00;1.000,25;1,00\n"
        "29.03.2015 03:00;29.03.2015 03:15;2.000,50;2,00\n"
    )
    frame = smard.load_smard(server.url)
    assert frame.to_dict("list") == {"load": [1000.25, 2000.5]}
    assert (str(frame.index.tz), frame.index.freqstr) == ("Europe/Berlin", "15min")


def test_smards_weeks_join_a_null_is_a_gap_and_a_broken_download_continues(
    server, monkeypatch, caplog
):
    grid = pd.date_range("2015-03-18", "2015-04-01", freq="15min", tz="Europe/Berlin")
    monkeypatch.setattr(smard, "GRID", grid)
    mondays = pd.date_range("2015-03-09", periods=6, freq="W-MON", tz="Europe/Berlin")
    starts = mondays.as_unit("ms").asi8.tolist()
    server.replies["/410/DE/index_quarterhour.json"] = [json.dumps({"timestamps": starts}).encode()]
    for n, start in enumerate(starts[:-1]):
        pairs = [[ms, ms / 900_000] for ms in range(start, starts[n + 1], 900_000)]
        pairs[500][1] = None
        whole, holed = (json.dumps({"series": p}).encode() for p in (pairs, pairs[1:]))
        server.replies[f"/410/DE/410_DE_quarterhour_{start}.json"] = [holed] * 3 * (n == 3) + [
            whole
        ]

    with pytest.raises(TsganError, match="lacks 1 of the week's"):
        smard.load_smard(server.url)
    server.asked.clear()
    frame = smard.load_smard(server.url)
    assert len(server.asked) == 1
    pd.testing.assert_index_equal(frame.index, grid)
    stamps = grid.as_unit("ms").asi8
    nulls = np.isin(stamps - 500 * 900_000, starts)
    np.testing.assert_array_equal(frame["load"], np.where(nulls, np.nan, stamps / 900_000))
    assert "no value for 2 of the" in caplog.text


@pytest.mark.parametrize("reply", [b"<html>Maintenance</html>", b"[]", b'{"timestamps": []}'])
def test_a_useless_list_of_weeks_is_refused(server, reply):
    server.replies["/410/DE/index_quarterhour.json"] = [reply]
    with pytest.raises(TsganError, match="list of weeks"):
        smard.load_smard(server.url)


needs_real_data = pytest.mark.skipif(not REAL_DATA, reason="TSGAN_DATA_DIR is not set")


@needs_real_data
def test_the_real_smard_exports_give_the_published_total(server, monkeypatch):
    monkeypatch.setenv("TSGAN_DATA_DIR", REAL_DATA)
    load = smard.load_smard(server.url)["load"]
    assert (len(load), load.count(), load.sum()) == (140_256, 140_256, 2_018_239_129.5)


@needs_real_data
def test_a_real_lstnet_file_passes_its_checksum(server):
    content = (Path(REAL_DATA) / "lstnet/exchange_rate.txt.gz").read_bytes()
    server.replies["/exchange_rate/exchange_rate.txt.gz"] = [content]
    assert lstnet_sets.load_lstnet_set("exchange_rate", server.url).shape == (7588, 8)
