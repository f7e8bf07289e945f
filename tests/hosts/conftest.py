"""Test hosts: network namespaces with names of their own, joined by a switch that leads nowhere else."""

import contextlib
import json
import os
import shlex
import signal
import subprocess

import pytest

SUBNET = "10.11.0"
RANKS_ON_A_HOST = 2


def ip(words):
    return subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True).stdout


class Hosts:
    def __init__(self, folder):
        self.prefix = f"findgf{os.getpid()}-"
        self.made = []
        # Open MPI calls this as it would ssh. It tells hosts apart by their names.
        self.shell = folder / "remote-shell"
        self.shell.write_text(
            "#!/bin/sh\nhost=${1##*.}\nshift\n"
            f'exec ip netns exec "{self.prefix}$host" unshare --uts sh -c "hostname node$host && $*"\n'
        )
        self.shell.chmod(0o755)

    def make(self, name):
        ip(f"netns add {self.prefix}{name}")
        self.made.append(name)
        return self.prefix + str(name)

    def connect(self, count):
        switch = self.make("switch")
        ip(f"-n {switch} link add lan up type bridge")
        for host in range(1, count + 1):
            space = self.make(host)
            ip(f"-n {space} link add uplink type veth peer name to{host} netns {switch}")
            ip(f"-n {switch} link set to{host} up master lan")
            ip(f"-n {space} address add {SUBNET}.{host}/24 dev uplink")
            for link in ("lo", "uplink"):
                ip(f"-n {space} link set {link} up")
        subprocess.run([self.shell, "1", "true"], check=True, capture_output=True, text=True)

    def start(self, count, folder, *arguments):
        """The command on the first so many hosts."""
        hosts = ",".join(f"{SUBNET}.{host}:{RANKS_ON_A_HOST}" for host in range(1, count + 1))
        settings = {"plm_rsh_agent": self.shell, "plm_rsh_no_tree_spawn": 1, "pml": "ob1", "mpi_yield_when_idle": 1}
        options = [word for name, value in settings.items() for word in ("--mca", name, value)]
        words = ["mpirun", "--host", hosts, "--bind-to", "none", *options, os.environ["FINDGF"], *arguments]
        return subprocess.Popen([self.shell, "1", shlex.join(map(str, words))], cwd=folder, stdin=subprocess.DEVNULL)

    def bytes_sent(self, host):
        return json.loads(ip(f"-n {self.prefix}{host} -json -statistics link show uplink"))[0]["stats64"]["tx"]["bytes"]

    def switch_off(self, host):
        for process in ip(f"netns pids {self.prefix}{host}").split():
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(process), signal.SIGKILL)

    def remove(self):
        for name in self.made:
            self.switch_off(name)
            ip(f"netns delete {self.prefix}{name}")


@pytest.fixture
def hosts(tmp_path_factory):
    made = Hosts(tmp_path_factory.mktemp("hosts"))
    try:
        try:
            made.connect(3)
        except subprocess.CalledProcessError as refusal:
            pytest.skip(f"this machine gives no network namespaces: {refusal.stderr.strip()}")
        yield made
    finally:
        made.remove()
