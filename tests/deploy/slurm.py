"""A real Slurm of one node, private to a folder and on loopback."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from tests.extras import require
from tests.processes import BIN, Process, free_port
from tests.waiting import wait_until

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


@contextlib.contextmanager
def one_node_slurm():
    """Gives the environment in which Slurm's commands reach it."""
    path = f"{BIN}:{os.environ['PATH']}:/usr/sbin"
    require(
        all(shutil.which(name, path=path) for name in ("slurmctld", "munged")),
        "slurm-wlm and munge",
    )
    host = socket.gethostname().partition(".")[0]
    # The daemons bind to the address of this name.
    require(socket.gethostbyname(host).startswith("127."), "a host name that resolves to loopback")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (key := folder / "munge.key").write_bytes(os.urandom(128))
        key.chmod(0o600)
        text = CONFIGURATION.format(
            host=host, ports=(free_port(), free_port()), user=getpass.getuser(), folder=folder
        )
        (folder / "slurm.conf").write_text(text)
        env = os.environ | {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": path}
        files = [
            f"--{name}={folder}/munge.{name.removesuffix('-file')}"
            for name in ("key-file", "socket", "pid-file", "seed-file")
        ]
        stack.enter_context(Process(["munged", "--foreground", "--force", *files], folder / "log"))
        wait_until((folder / "munge.socket").exists)
        for daemon in ("slurmctld", "slurmd"):
            stack.enter_context(Process([daemon, "-D"], folder / "log", env=env))
        try:
            wait_until(lambda: slurm(env, "sinfo", "--noheader", "--format=%T") == "idle")
        except AssertionError:
            raise AssertionError((folder / "log").read_text()) from None
        try:
            yield env
        finally:
            slurm(env, "scancel", "--partition=all")
            wait_until(lambda: not slurm(env, "squeue", "--noheader"))


def slurm(env, *command, **more):
    return subprocess.run(
        list(map(str, command)), env=env, capture_output=True, text=True, **more
    ).stdout.strip()
