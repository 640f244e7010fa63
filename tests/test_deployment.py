"""The examples of docs/deployment.md, with only ports and paths replaced."""

import os
import re
import ssl
import subprocess
import sys

import httpx

from tests.support import needs
from tests.support.certificates import certificates_in
from tests.support.processes import AUTHORIZED, eventually, free_port
from tests.support.worlds import store_source


def block(language):
    page = (needs.ROOT / "docs/deployment.md").read_text("utf-8")
    return re.search(rf"^```{language}\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[1]


def test_systemd_accepts_the_unit(tmp_path):
    (unit := tmp_path / "nexus@node.service").write_text(block("ini").replace("/opt/nexus/bin/nexus", sys.executable))
    done = subprocess.run([needs.tool("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0 and "nexus@" not in done.stderr, done.stderr


def test_the_settings_and_the_proxy_work_together(services, tmp_path):
    nginx, front, back = needs.tool("nginx"), free_port(), free_port()
    base = f"https://127.0.0.1:{front}/nexus"

    def here(text):
        for theirs, ours in {
            "https://example.org/nexus": base,
            "listen 443": f"listen 127.0.0.1:{front}",
            "127.0.0.1:8000": f"127.0.0.1:{back}",
            "/var/lib/nexus": tmp_path,
            "/etc/nexus": tmp_path,
        }.items():
            text = text.replace(theirs, str(ours))
        return text

    certificates_in(tmp_path)
    store_source(tmp_path, "city").store.close()
    (tmp_path / "nexus.toml").write_text(here(block("toml")))
    scratch = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    own = f"daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {scratch}"
    (tmp_path / "nginx.conf").write_text(f"{own} {here(block('nginx'))} }}")
    node = services.start("node", "--config", tmp_path / "nexus.toml", "--log-requests", port=back, wait=False)
    services.start("serve", "--config", tmp_path / "nexus.toml", "--writable", wait=False)
    trust = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    with (
        subprocess.Popen([nginx, "-p", tmp_path, "-c", "nginx.conf", "-e", os.devnull]) as proxy,
        httpx.Client(verify=trust, trust_env=False, timeout=60, headers=AUTHORIZED) as client,
    ):
        try:
            eventually(lambda: '"city"' in client.get(f"{base}/register/servers").text)
            assert (client.get(f"{base}/").status_code, client.get(f"{base}/metrics").status_code) == (200, 403)
            assert all(link["href"].startswith(base) for link in client.get(f"{base}/ogc?f=json").json()["links"][:3])
            subscribed = client.post(f"{base}/subscriptions", content='<subscribe type="PostIt"/>')
            with client.stream("GET", subscribed.json()["events"] + "?f=json") as events:
                note = "<insert><PostIt><geometry><point>10 60</point></geometry></PostIt></insert>"
                written = client.post(f"{base}/awql", content=note).raise_for_status()
                assert "event: enter" in events.iter_lines()
            proxys_id = written.headers["x-request-id"]
            assert len(proxys_id) == 32
            eventually(lambda: f'"request_id":"{proxys_id}"' in node.log.read_text())
        finally:
            proxy.terminate()
