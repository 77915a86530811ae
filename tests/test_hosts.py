"""The gallery on two hosts: network namespaces of our own, joined by a cable and nothing else."""

import json
import os
import shutil
import uuid
from pathlib import Path

import pytest
from support import ENVIRONMENT, EXAMPLES, command, eventually
from test_gallery import RUNS

pytestmark = pytest.mark.slow
ADDRESSES = ["10.77.0.1", "10.77.0.2"]
OVER_TCP = {
    "MPIR_CVAR_NOLOCAL": "1",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "cable",
    "UCX_TLS": "tcp,self",
    "UCX_NET_DEVICES": "cable",
}
# mpiexec takes this for ssh. A host has its own network, name, and shared memory.
REMOTE_SHELL = """#!/bin/sh
[ "$1" = -x ] && shift
host=$1
shift
exec ip netns exec "{prefix}-$host" unshare --uts --ipc --mount sh -c \
  "hostname $host && mount -t tmpfs tmpfs /dev/shm && exec $*"
"""


class Hosts:
    def __init__(self, prefix, shell):
        self.names = [f"{prefix}-{address}" for address in ADDRESSES]
        self.shell = shell

    def connect(self):
        first, second = self.names
        cable = f"link add cable netns {first} type veth peer name cable netns {second}"
        steps = [f"netns add {first}", f"netns add {second}", cable]
        for name, address in zip(self.names, ADDRESSES, strict=True):
            steps += [f"-n {name} addr add {address}/24 dev cable"]
            # MPI would try to bind to an IPv6 address that the kernel is still checking.
            steps += [f"-n {name} link set cable addrgenmode none"]
            steps += [f"-n {name} link set {device} up" for device in ("lo", "cable")]
        for arguments in [*(["ip", *s.split()] for s in steps), [self.shell, ADDRESSES[1], "true"]]:
            if (done := command(*arguments)).returncode:
                pytest.skip(f"network namespaces are not allowed here: {done.stderr.strip()}")
        for name in self.names:
            assert eventually(lambda: "state UP" in command("ip", "-n", name, "link").stdout)

    def run(self, *arguments):
        launcher = ["-launcher", "ssh", "-launcher-exec", self.shell, "-iface", "cable"]
        start = ["mpiexec", *launcher, "-hosts", ",".join(ADDRESSES), "-n", 2]
        on_first = ["ip", "netns", "exec", self.names[0]]
        done = command(*on_first, *start, *arguments, env=OVER_TCP, timeout=90)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def bytes_received(self):
        """By the second host."""
        counter = "/sys/class/net/cable/statistics/rx_bytes"
        return int(command("ip", "netns", "exec", self.names[1], "cat", counter).stdout)


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    if not all(shutil.which(tool, path=ENVIRONMENT["PATH"]) for tool in ("ip", "unshare")):
        pytest.skip("`ip` of iproute2, or `unshare`, is missing")
    if "HYDRA" not in command("mpiexec", "--version").stdout:
        pytest.skip("the test gives its hosts to MPICH's mpiexec, and this is another")
    prefix, shell = f"choreo-{uuid.uuid4().hex[:8]}", tmp_path_factory.mktemp("hosts") / "ssh"
    shell.write_text(REMOTE_SHELL.format(prefix=prefix))
    os.chmod(shell, 0o700)
    made = Hosts(prefix, shell)
    try:
        made.connect()
        yield made
    finally:
        for name in made.names:
            command("ip", "netns", "delete", name)


def run(hosts, file, arguments):
    options = [f"--arg={name}={json.dumps(value)}" for name, value in arguments.items()]
    options += ["--impl", impl] if (impl := file.with_suffix(".py")).exists() else []
    return json.loads(hosts.run("choreo", "run", file, *options, "--engine", "mpi", "--json"))


@pytest.mark.parametrize("name", RUNS)
def test_the_gallery(name, hosts):
    arguments, look, expected = RUNS[name]
    assert look(run(hosts, EXAMPLES / f"{name}.pvl", arguments)) == expected


def test_the_messages_go_through_the_cable(hosts):
    before = hosts.bytes_received()
    file = Path(__file__).parent / "faults" / "engines" / "large-array.pvl"
    assert run(hosts, file, {"n": 1_000_000, "T": 2})["b"] == {"xs": None, "k": 2}
    assert hosts.bytes_received() - before > 2 * 1_000_000
