"""Debian's mosquitto, and its own clients."""

import contextlib
import getpass
import json
import socket
import subprocess
import threading

from tests.support.basics import free_port, tool, wait_for


class Mosquitto:
    """`port` is open to all. `secure_port` needs TLS and the password of the user `rig`."""

    PASSWORD = "correct horse"

    def __init__(self, folder):
        self.folder, self.port, self.secure_port = folder, free_port(), free_port()
        self.certificate = make_certificate(folder, "broker")
        users = folder / "users"
        subprocess.run(
            [tool("mosquitto_passwd"), "-c", "-b", users, "rig", self.PASSWORD], check=True
        )
        (folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
            f"listener {self.secure_port} 127.0.0.1\npassword_file {users}\n"
            f"certfile {self.certificate}\nkeyfile {self.certificate.with_suffix('.key')}\n"
        )
        self.process = None

    def start(self):
        command = [tool("mosquitto"), "-c", self.folder / "mosquitto.conf"]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for(self._listens, "mosquitto")

    def stop(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def publish(self, payload, *options, leaf="set"):
        """Each line of `payload` is a message."""
        command = [*self._client("mosquitto_pub", leaf), "-q", "1", "-l" if payload else "-n"]
        subprocess.run([*command, *options], input=payload, text=True, check=True, timeout=60)

    @contextlib.contextmanager
    def watching(self):
        command = [*self._client("mosquitto_sub", "#"), "-F", "%r %t %p"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            heard = Heard(process.stdout)
            try:
                wait_for(lambda: self.publish("hello", leaf="probe") or heard.texts("probe"))
                yield heard
            finally:
                process.kill()
                heard.join()

    def _client(self, name, leaf):
        return [tool(name), "-h", "127.0.0.1", "-p", str(self.port), "-t", f"titod/drives/{leaf}"]

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Heard(threading.Thread):
    def __init__(self, lines):
        super().__init__()
        self._lines, self._messages = lines, []
        self.start()

    def run(self):
        for line in self._lines:
            retained, topic, payload = line.rstrip("\n").split(" ", 2)
            self._messages.append((topic.rpartition("/")[2], payload, retained == "1"))

    def texts(self, leaf):
        return [payload for topic, payload, _ in self._messages if topic == leaf]

    def objects(self, leaf):
        return [json.loads(text, parse_constant=_not_json) for text in self.texts(leaf)]

    def retained(self):
        return {topic for topic, _, retained in self._messages if retained}

    def ack(self, request_id):
        return wait_for(lambda: [a for a in self.objects("ack") if a["id"] == request_id])[0]


def make_certificate(folder, name):
    path = folder / f"{name}.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-out", path, "-keyout", path.with_suffix(".key")]
    command = [tool("openssl"), *options.split(), *subject, *files]
    subprocess.run(command, check=True, capture_output=True)
    return path


def _not_json(word):
    raise AssertionError(f"{word} is not JSON")
