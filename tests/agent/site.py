"""A two-bus feeder that can be dispatched by hand, and an agent for it on a thread of this process."""

import asyncio
import threading

import httpx

from gridseam_agent.serve import serve
from tests.agent.stub import NAME, TOKEN
from tests.support.agent import OPERATOR_TOKEN, until, write_config
from tests.support.docs import free_port

ROOT_BUS, LOAD_BUS = 70001, 70002


def feeder_text(load_mw=2.0, cheap_mw=3.0, ramp_30_mw=0.0):
    """Unit 2 makes up to `cheap_mw` at 10 a MWh, and unit 3 up to 4 MW at 50."""
    return f"""function mpc = hidden_valley
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    {ROOT_BUS} 3 0 0 0 0 1 1 0 11 1 1.1 0.9;
    {LOAD_BUS} 1 {load_mw} 0.5 0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [
    {ROOT_BUS} 0 0 10 -10 1 10 1 10 0 0 0 0 0 0 0 0 0 0 0 0;
    {LOAD_BUS} 0 0 1 -1 1 10 1 {cheap_mw} 0 0 0 0 0 0 0 0 0 {ramp_30_mw} 0 0;
    {LOAD_BUS} 0 0 1 -1 1 10 1 4 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
    {ROOT_BUS} {LOAD_BUS} 0.001 0.001 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 2 0 0;
    2 0 0 2 10 0;
    2 0 0 2 50 0;
];
"""


def export_range(heard, period=0):
    exports = heard.offer.periods[period].projection.vertices[:, 0]
    return exports.min(), exports.max()


class Site:
    def __init__(self, folder, coordinator_url):
        self.folder, self._coordinator, self._thread = folder, coordinator_url, None
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.stranger = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        self.operator = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        self.operator.headers["Authorization"] = f"Bearer {OPERATOR_TOKEN}"
        self.write_case(feeder_text())
        self.configure()

    def write_case(self, text):
        (self.folder / "draft.m").write_text(text)
        (self.folder / "draft.m").replace(self.folder / "hidden_valley.m")

    def configure(self, token=TOKEN, model=None, **keys):
        model = {"case": "hidden_valley.m"} | (model or {})
        self.config = write_config(self.folder, NAME, self._coordinator, token, model, port=self.port, **keys)
        return self

    def start(self, tier=None, probe="/readyz"):
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        work = serve(self.config, tier, stop=self._stop)
        self._thread = threading.Thread(target=self._loop.run_until_complete, args=(work,), daemon=True)
        self._thread.start()
        until(lambda: self._answers(probe), probe)
        return self

    def stop(self):
        if self._thread:
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()
            self._loop.close()
            self._thread = None

    def close(self):
        self.stop()
        self.stranger.close()
        self.operator.close()

    def get(self, path):
        return self.operator.get(path).raise_for_status().json()

    def _answers(self, path):
        assert self._thread.is_alive()
        try:
            return self.stranger.get(path).is_success
        except httpx.TransportError:
            return False
