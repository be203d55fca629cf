"""The public interface as data, so that a test can hold a later titod to an earlier one's.

Each entry has `offers`, of which none may be lost, and `needs`, to which none may be added.
To pin a release, check it out and run `python -m tests.support.interface CHECKOUT FILE.json`.
"""

import contextlib
import json
import re
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

from tests.support import interface_in_process
from tests.support.basics import ROOT, wait_for
from tests.support.interface_in_process import key_paths
from titod.daemon.client import Client
from titod.hil_sim.harness.broker import BrokerClient
from titod.hil_sim.harness.process import ManagedProcess
from titod.support.tether import python_command

_GET, _POST = ("/", "/sign-in", "/api/status", "/api/stream", "/metrics"), ("/sign-in", "/api/demo")
_REQUESTS = [
    {"setpoint": {"speed": 5}},
    {"learning": "freeze"},
    {"learning": "resume"},
    {"reload": True},
    {"stop": True},
    {"reset": True},  # also of a trip that a busy machine has caused
    {"mode": "manual"},
    {"output": {"motor1": 3}},
    {"mode": "safe"},
]


def broken_promises(pinned, present):
    """In words, one for each."""
    for name, promised in pinned.items():
        if name not in present:
            yield f"{name} is gone"
            continue
        offers, needs = (present[name].get(key, ()) for key in ("offers", "needs"))
        yield from (f"{name} has lost {x}" for x in promised.get("offers", ()) if x not in offers)
        yield from (f"{name} now needs {x}" for x in needs if x not in promised.get("needs", ()))


def of_running_daemon(checkout=ROOT):
    """The socket's messages, the MQTT topics and the dashboard's routes, of that demo."""
    rig = interface_in_process.SAMPLES / "release_0_1/presets/demo.toml"
    options = ("--rig", rig, "--no-browser", "--port", 0, "--duration", 0)
    command, env = python_command("titod", "demo", *options), {"PYTHONPATH": str(checkout)}
    with ManagedProcess("demo", command, env=env) as demo:
        demo.wait_until(lambda: "Ctrl-C" in demo.output)
        patterns = (r"dashboard: (\S+)/", r"rig file: (.+)", r" -p (\d+)")
        address, path, port = (re.search(pattern, demo.output)[1] for pattern in patterns)
        found = _routes(address) | _socket_and_topics(Path(path), int(port))
    return {name: {"offers": sorted(keys)} for name, keys in found.items()}


def _fetch(url, request=None):
    data = None if request is None else json.dumps(request).encode()
    asked = urllib.request.Request(url, data, {"Content-Type": "application/json"})
    try:
        with urllib.request.urlopen(asked, timeout=60) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, ""


def _routes(address):
    wait_for(lambda: "titod_forgetting_factor{" in _fetch(f"{address}/metrics")[1], "the metrics")
    codes = {f"GET {route}": _fetch(address + route)[0] for route in _GET}
    codes |= {f"POST {route}": _fetch(address + route, {})[0] for route in _POST}
    samples = re.findall(r"(?m)^(titod\w+)\{(.*)\}", _fetch(f"{address}/metrics")[1])
    answer = _fetch(f"{address}/api/command", {"setpoint": {"speed": 5}})[1]
    return {
        "routes": {route for route, code in codes.items() if code not in (404, 405)},
        "GET /metrics": {f"{m} {x}" for m, text in samples for x in re.findall(r"(\w+)=", text)},
        "GET /api/status": key_paths(json.loads(_fetch(f"{address}/api/status")[1])),
        "POST /api/command": key_paths(json.loads(answer)),
    }


def _socket_and_topics(path, port):
    found = {}

    def heard(topic, payload):
        keys = {payload.decode()} if topic.endswith("/status") else key_paths(json.loads(payload))
        found[f"topic {topic}"] = found.get(f"topic {topic}", set()) | keys

    broker = BrokerClient(port, ["titod/#"], heard)
    with contextlib.closing(broker), Client(path) as daemon:
        wait_for(lambda: "topic titod/demo/model" in found, "the daemon's connection")
        broker.publish("titod/demo/set", '{"id": 1, "stop": true}', qos=1, retain=False)
        found["socket status"] = key_paths(daemon.status())
        answers = [daemon.request(request) for request in _REQUESTS]
        found["socket requests"] = {answer["command"] for answer in answers if answer["ok"]}
        found["socket ack"] = key_paths(answers)
        for message in daemon.subscribe(history=60):
            found[f"socket {message['type']}"] = key_paths(message)
            if message["type"] == "live":
                break
        wait_for(lambda: sum(name.startswith("topic") for name in found.copy()) >= 7, "the topics")
    return found


if __name__ == "__main__":
    checkout, out = map(Path, sys.argv[1:])
    script = [sys.executable, "-P", interface_in_process.__file__]
    at_rest = json.loads(subprocess.check_output(script, env={"PYTHONPATH": str(checkout)}))
    pins = {"in_process": at_rest, "running": of_running_daemon(checkout)}
    text = json.dumps(pins, ensure_ascii=False, sort_keys=True)
    out.write_text(text.replace('}, "', '},\n"') + "\n")  # one entry on each line
