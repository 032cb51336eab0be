import html
import json
import os
import re
import shutil
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import matplotlib.image
import mne
import numpy as np
import pytest
from live.rig import PATIENCE, Amplifier, until

from rolandic.errors import RolandicError
from rolandic.live.page import Page

URL = r"http://127\.0\.0\.1:\d+/"


def get(url, path="/state", **headers):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


@pytest.fixture
def browse(tmp_path):
    """Open a page in headless Chromium. Gives its elements as HTML, and a screenshot."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("needs Chromium on PATH; .ci/run installs it")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --no-proxy-server --window-size=1280,720 --virtual-time-budget=400 --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"

    def run(url):
        files = f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'page.png'}"
        command = [chromium, *flags.split(), offline, *files, url]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True)
        return done.stdout, matplotlib.image.imread(tmp_path / "page.png")

    return run


def text(dom, pattern):
    return [html.unescape(each) for each in re.findall(rf"<[^>]*{pattern}[^>]*>([^<]*)<", dom)]


def test_only_this_machine_and_this_origin_are_served():
    with Page(0, status="waiting") as page:
        port = page.server_port
        assert page.server_address[0] == "127.0.0.1"
        for headers in ({"Host": "example.org"}, {"Host": f"example.org:{port}"}, {"Origin": "http://example.org"}):
            assert {get(page.url, path, **headers)[0] for path in ("/", "/state")} == {403}
        assert get(page.url, Origin="null")[0] == 403
        assert get(page.url, "/../page.py")[0] == 404
        assert not page.opened
        assert get(page.url, Host=f"localhost:{port}", Origin=f"http://localhost:{port}")[0] == 200
        assert not any(b"://" in get(page.url, path)[1] for path in ("/", "/page.js", "/page.css"))
        with pytest.raises(RolandicError, match="--port"):
            Page(port)


def test_names_are_text_and_the_cue_is_at_the_centre(browse):
    names = ["<b>H</b>", "<img src=x onerror=document.body.remove()>"]
    state = {"classes": names, "channels": names, "quality": ["ok", "flat"], "probabilities": [0.2, 0.8]}
    with Page(0, status="flat", cue=names[0], threshold=0.7, **state) as page:
        dom, image = browse(page.url)
    assert text(dom, 'id="cue"') == names[:1]
    assert text(dom, 'class="name"') == text(dom, "title=") == names
    assert text(dom, 'id="status"') == [f"Signal flat: {names[1]}"]
    assert text(dom, 'class="value"') == ["20%", "80%"]
    height, width = image.shape[:2]
    _, columns = np.nonzero(image[height // 4 : height // 2, :, :3].min(-1) > 0.8)
    assert (columns.min() + columns.max()) / 2 == pytest.approx(width / 2, abs=0.01 * width)


def test_the_page_follows_a_replayed_stream(browse, start, model, recording, name, tmp_path):
    raw = mne.io.RawArray(recording.signal * 1e-6, mne.create_info(list(recording.channels), 128, "eeg"))
    raw.set_annotations(mne.Annotations(np.arange(0, recording.duration - 1), 0, "right")).save(tmp_path / "x_raw.fif")
    start("replay", tmp_path / "x_raw.fif", "--stream", name, "--loop", "--speed", 4)
    url = start("online", model, "--stream", name, "--ui", "--timeout", 90).says(URL)[0]
    until(lambda: all(json.loads(get(url)[1]).get(key) for key in ("cue", "probabilities")))
    dom, _ = browse(url)
    assert text(dom, 'id="cue"') == ["right"]
    assert text(dom, 'class="name"') == ["left", "right"]
    assert sum(int(re.match(r"\d+", value)[0]) for value in text(dom, 'class="value"')) in (99, 100, 101)
    assert text(dom, 'class="ok"') == list(recording.channels)
    assert re.fullmatch(r"Delay \d+ ms", text(dom, 'id="delay"')[0])


def test_record_waits_for_its_page_and_shows_the_cue_on_it(browse, start, recording, name, tmp_path):
    amplifier, path = Amplifier(name, recording.channels), tmp_path / "me.vhdr"
    url = start("record", "--stream", name, "--out", path, "--ui", "--rest", 0.5, "--cue", 600).says(URL)[0]
    amplifier.push(recording.signal[:, :512])
    assert not path.exists()
    cue = until(lambda: amplifier.push(recording.signal[:, :64]) and json.loads(get(url)[1]).get("cue"))
    dom, _ = browse(url)
    assert text(dom, 'id="cue"') == [cue]
    assert text(dom, 'id="progress"') == ["Cue 1 of 40"]
