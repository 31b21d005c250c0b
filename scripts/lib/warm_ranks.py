"""Launches of `mlqmc` whose ranks are forks of this process, so that none has to load the libraries again.

A real mpiexec starts this file as a stand-in for each rank. The stand-in hands its environment and its output to the
fork, which joins MPI in its place, and ends as the fork ends.
"""

import contextlib
import marshal
import os
import select
import signal
import socket
import sys

PATIENCE = 180


class WarmLaunch:
    """`ranks` has the process id of each rank's command, with the connection to its stand-in."""

    def __init__(self, mpiexec: str, ranks: int, words: list[str], variables: dict[str, str], folder: str) -> None:
        import subprocess

        self._address, self._words = f"{folder}/ranks.socket", words
        self._output, self._errors = f"{folder}/stdout", f"{folder}/stderr"
        self.ranks: dict[int, socket.socket] = {}
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self._address)
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
            listener.bind(self._address)
            listener.listen()
            listener.settimeout(PATIENCE)
            command = [mpiexec, "-n", str(ranks), sys.executable, "-IS", __file__, self._address]
            with open(self._output, "w") as output, open(self._errors, "w") as errors:
                self.mpiexec = subprocess.Popen(
                    command, env=variables, stdin=subprocess.DEVNULL, stdout=output, stderr=errors
                )
            for connection in [listener.accept()[0] for _ in range(ranks)]:
                self.ranks[self._fork(connection)] = connection

    def is_running(self, seconds: float) -> bool:
        """Wait for so long at most, and pass on any ends between ranks and their stand-ins."""
        ended = select.select(list(self.ranks.values()), [], [], seconds)[0]
        for pid, connection in list(self.ranks.items()):
            if connection in ended:
                os.kill(pid, signal.SIGKILL)
            done, status = os.waitpid(pid, 0 if connection in ended else os.WNOHANG)
            if done:
                with contextlib.suppress(OSError), self.ranks.pop(pid):
                    connection.send(marshal.dumps(os.waitstatus_to_exitcode(status)))
        return bool(self.ranks) or self.mpiexec.poll() is None

    def kill(self) -> None:
        for pid in self.ranks:
            os.kill(pid, signal.SIGKILL)
        self.mpiexec.kill()
        while self.is_running(0.002):
            pass

    def texts(self) -> tuple[str, str]:
        with open(self._output) as output, open(self._errors) as errors:
            return output.read(), errors.read()

    def _fork(self, connection: socket.socket) -> int:
        message, descriptors, _, _ = socket.recv_fds(connection, 1 << 18, 64)
        variables, numbers = marshal.loads(message)
        sys.stdout.flush()
        if pid := os.fork():
            for descriptor in descriptors:
                os.close(descriptor)
            return pid
        code = 1
        try:
            os.environ.clear()
            os.environ.update(variables)
            for descriptor, number in zip(descriptors, numbers, strict=True):
                if number == "PMI_FD":
                    os.environ[number] = str(descriptor)
                else:
                    os.dup2(descriptor, number)
            sys.stdout, sys.stderr = (os.fdopen(number, "w", closefd=False) for number in (1, 2))
            code = _command(self._words)
        except BaseException:
            sys.excepthook(*sys.exc_info())
        finally:
            os._exit(code)


def _command(words: list[str]) -> int:
    from mlqmc_hpc.cli import main

    sys.argv = ["mlqmc", *words]
    code = main()
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized():
        mpi.Finalize()
    return code


def _stand_in(address: str) -> None:
    passed = {1: 1, 2: 2} | ({"PMI_FD": int(os.environ["PMI_FD"])} if "PMI_FD" in os.environ else {})
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as connection:
        connection.connect(address)
        socket.send_fds(connection, [marshal.dumps((dict(os.environ), list(passed)))], list(passed.values()))
        code = marshal.loads(connection.recv(64))
    if code < 0:
        os.kill(os.getpid(), -code)
    os._exit(code)


if __name__ == "__main__":
    _stand_in(sys.argv[1])
