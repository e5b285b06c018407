"""Using the wizard as its page does, and running it as its user does."""

import subprocess
import sys
import time
from contextlib import contextmanager

import httpx

PATIENCE_S = 200
DEXCOM_LOGIN = {"username": "wearer", "password": "emulated-dexcom-password"}


class Client:
    def __init__(self, address):
        self.address = address
        self.origin, self.token = address.split("/#token=")
        self.http = httpx.Client(
            base_url=f"{self.origin}/api/",
            headers={"Authorization": f"Bearer {self.token}", "Origin": self.origin},
            timeout=PATIENCE_S,
            trust_env=False,
        )

    @property
    def state(self):
        return self.http.get("state").raise_for_status().json()

    def post(self, path, **body):
        response = self.http.post(path, json=body)
        assert response.is_success, response.text
        return response.json()

    def refused(self, path, **body):
        response = self.http.post(path, json=body)
        assert response.is_error
        return response.json()["error"]

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition(state := self.state):
            assert time.monotonic() < deadline, state
            time.sleep(0.15)
        return state

    def run(self, path, **body):
        """Start a job, and give the state once it is over."""
        self.post(path, **body)
        return self.until(lambda state: not state["activity"])

    def set_up(self, name="Ada", sensor="emu://meter", step="day", **reference):
        self.post("person", name=name, unit="mg/dL")
        assert self.run("sensor", address=sensor)["sensor"]["connected"]
        self.post("reference", **reference or {"source": "typed"})
        self.post("step", step=step)
        return self


@contextmanager
def launched(*options):
    """`glucopulse wizard` in a process of its own, with the first line that it prints."""
    command = [sys.executable, "-m", "glucopulse.app", "wizard", "--no-browser", *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def stored_bytes(folder):
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
