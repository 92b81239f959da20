"""Real SFTP, FTP and SMB servers on the loopback interface, each serving a folder of its own."""

import contextlib
import getpass
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.extras import need, until

PASSWORD = "hunter2"


def program(name):
    found = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if sys.platform != "linux" or not found:
        pytest.skip(f"needs {name} on Linux")
    return found


@contextlib.contextmanager
def per_connection(*command):
    """Listen on a free port, and hand each connection to a new process, as inetd does."""
    processes, listener = [], socket.create_server(("127.0.0.1", 0))

    def accept():
        with contextlib.suppress(OSError):
            while True:
                with listener.accept()[0] as link:
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    streams = {"stdin": link, "stdout": link, "stderr": subprocess.DEVNULL}
                    processes.append(subprocess.Popen(command, **streams, start_new_session=True))
                    links.append(link.dup())

    def cut():
        while links:
            with links.pop() as link, contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    links, thread = [], threading.Thread(target=accept, daemon=True)
    thread.start()
    try:
        yield listener.getsockname()[1], cut
    finally:
        listener.shutdown(socket.SHUT_RDWR)
        thread.join()
        listener.close()
        cut()
        for process in processes:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def new_key(path, kind="ed25519", passphrase=""):
    path.unlink(missing_ok=True)
    subprocess.run([program("ssh-keygen"), "-q", "-t", kind, "-N", passphrase, "-f", path], check=True)


@contextlib.contextmanager
def sftp(folder):
    """OpenSSH. `home` holds the key that it lets in."""
    need("asyncssh", "remote")
    sshd, home, root = program("sshd"), folder / "home", folder / "root"
    (home / ".ssh").mkdir(parents=True)
    root.mkdir()
    new_key(folder / "host_key")
    new_key(home / ".ssh" / "id_ed25519")
    (folder / "config").write_text(
        f"HostKey {folder}/host_key\nAuthorizedKeysFile {home}/.ssh/id_ed25519.pub\nStrictModes no\nUsePAM no\n"
        "PasswordAuthentication no\nKbdInteractiveAuthentication no\nDisableForwarding yes\n"
        "Subsystem sftp internal-sftp\nForceCommand internal-sftp\n"
    )
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # which the service makes when it starts
    with per_connection(sshd, "-i", "-e", "-f", folder / "config") as (port, cut):
        url = f"sftp://{getpass.getuser()}@127.0.0.1:{port}{root}"
        stranger = url.replace(f"//{getpass.getuser()}@", f"//stranger:{PASSWORD}x@")
        yield SimpleNamespace(
            url=url,
            stranger=stranger,
            root=root,
            cut=cut,
            home=home,
            key=folder / "host_key",
            config=folder / "config",
            port=port,
        )


@contextlib.contextmanager
def smb(folder):
    """Samba, with all its state in a folder whose path is short enough for sockets."""
    need("smbclient", "remote")
    smbd, user = program("smbd"), getpass.getuser()
    if os.geteuid():
        pytest.skip("smbd needs root")
    with tempfile.TemporaryDirectory() as state:
        places = (
            "private dir",
            "lock directory",
            "state directory",
            "cache directory",
            "pid directory",
            "ncalrpc dir",
        )
        config = Path(state, "smb.conf")
        config.write_text(
            "[global]\n"
            + "".join(f"{place} = {state}\n" for place in places)
            + f"log file = {state}/log\ninterfaces = 127.0.0.1\nbind interfaces only = yes\ndisable netbios = yes\n"
            "server role = standalone server\nhost msdfs = no\nload printers = no\ndisable spoolss = yes\n"
            f"server multi channel support = no\n[share]\npath = {folder}\nread only = no\n"
        )
        add_user = [program("pdbedit"), "-s", config, "-a", "-t", "-u", user]
        subprocess.run(add_user, input=f"{PASSWORD}\n" * 2, text=True, capture_output=True, check=True)
        with per_connection(smbd, "-s", config, "-l", state) as (port, cut):
            url = f"smb://{user}:{PASSWORD}@127.0.0.1:{port}/share"
            yield SimpleNamespace(
                url=url, stranger=url.replace("@", "x@"), root=folder, cut=cut, config=config
            )


@contextlib.contextmanager
def ftp(folder, without=()):
    """pyftpdlib. `fault` maps a command and its argument to None, or to the reply that takes its place."""
    need("pyftpdlib", "servers")
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.filesystems import AbstractedFS
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

    class Replacing(AbstractedFS):
        rename = staticmethod(os.replace)  # also on Windows

    class Handler(FTPHandler):
        abstracted_fs = Replacing
        authorizer, auth_failed_timeout = DummyAuthorizer(), 0
        proto_cmds = {name: how for name, how in FTPHandler.proto_cmds.items() if name not in without}  # noqa: RUF012

        def on_connect(self):
            sessions.append(self)

        def process_command(self, command, *arguments, **options):
            if reply := served.fault(command, str(arguments[0])):
                return self.respond(reply)
            return super().process_command(command, *arguments, **options)

    def serve():
        while not stop.is_set():
            loop.loop(0.02, blocking=False)
            if cutting.is_set():
                while sessions:
                    sessions.pop().close()
                cutting.clear()
        server.close_all()

    def cut():
        cutting.set()
        until(lambda: not cutting.is_set())

    logging.getLogger("pyftpdlib").addHandler(logging.NullHandler())
    Handler.authorizer.add_user("me", PASSWORD, str(folder), perm="elradfmw")
    sessions, loop, stop, cutting = [], IOLoop(), threading.Event(), threading.Event()
    server = FTPServer(("127.0.0.1", 0), Handler, loop)
    url = f"ftp://me:{PASSWORD}@127.0.0.1:{server.address[1]}"
    served = SimpleNamespace(
        url=url, stranger=url.replace("@", "x@"), root=folder, cut=cut, fault=lambda *_: None
    )
    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield served
    finally:
        stop.set()
        thread.join()
