"""A real UM-Bridge server on loopback, whose models misbehave on request.

Usage: python server.py PORT [EVALUATIONS], where it dies after so many evaluations.
"""

import contextlib
import functools
import os
import socket
import sys
import time

import umbridge
from aiohttp import web

from tests.launch import python_command, start


class Sum(umbridge.Model):
    """Two inputs, of 1 and level + 1 normals. The value tends to `shift`, with a bias of 4^−level."""

    evaluations = 0

    def __init__(self, name, lifetime):
        super().__init__(name)
        self.lifetime = lifetime

    def get_input_sizes(self, config):
        return [1, config["level"] + 1]

    def get_output_sizes(self, config):
        if self.name == "queued":  # as behind a load balancer, which starts a job for this request too
            time.sleep(1)
        return [1, 1] if self.name == "paired" else [1]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        self.evaluations += 1
        if self.evaluations > self.lifetime:
            os._exit(1)
        if self.name == "late" and self.evaluations % 3:
            time.sleep(1)
        if self.name == "wrong":
            return [[1.0, 2.0]]
        if self.name == "raises":
            raise RuntimeError("on request")
        [first], rest = parameters
        terms = [z / 4 ** (level + 1) for level, z in enumerate(rest)]
        value = config.get("shift", 0) + first + sum(terms) + 4.0 ** -config["level"]
        return [[value], [-1.0]] if self.name == "paired" else [[value]]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def serving(*arguments):
    """Run a server until the block ends. aiohttp prints a line once it listens."""
    with start(python_command("-u", *arguments)) as process:
        try:
            assert "127.0.0.1" in process.stdout.readline()
            yield process
        finally:
            process.kill()


if __name__ == "__main__":
    web.run_app = functools.partial(web.run_app, host="127.0.0.1")
    lifetime = float(sys.argv[2]) if len(sys.argv) > 2 else float("inf")
    models = [Sum(name, lifetime) for name in ("sum", "paired", "late", "wrong", "raises", "queued")]
    umbridge.serve_models(models, int(sys.argv[1]), max_workers=8)
