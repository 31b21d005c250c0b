"""An UM-Bridge server: decay u' = −a u from u = 1, at a random rate a, by Heun's method with 2^(level + 1) steps.

Usage: python server.py [PORT]
"""

import functools
import sys

import umbridge
from aiohttp import web


class Decay(umbridge.Model):
    def get_input_sizes(self, config):
        return [1]

    def get_output_sizes(self, config):
        return [1]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        rate = 1 + 0.2 * parameters[0][0]  # the input is a standard normal
        steps = 2 ** (config["level"] + 1)
        change = rate * config.get("horizon", 1.0) / steps
        return [[(1 - change + change**2 / 2) ** steps]]


def serve(model, port):
    # umbridge listens on every network interface and has no setting for that; this keeps it to this machine.
    web.run_app = functools.partial(web.run_app, host="127.0.0.1")
    umbridge.serve_models([model], port)


if __name__ == "__main__":
    serve(Decay("decay"), int(sys.argv[1]) if len(sys.argv) > 1 else 4242)
