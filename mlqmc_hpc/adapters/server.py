"""`[model] url`: a simulator behind an UM-Bridge server."""

import contextlib
import itertools
import json
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.failures import ModelError
from mlqmc_hpc._support.optional import needing_extra
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.adapters.options import OptionError
from mlqmc_hpc.adapters.rows import evaluate_rows
from mlqmc_hpc.errors import SampleError

# For the list of models, the one request that a load balancer answers itself. For any other it queues a job.
GREETING_SECONDS = 10.0
_offline = ContextVar("offline", default=False)


class ServerNotAsked(Exception):
    """All that can be checked without the server is in order."""


@contextlib.contextmanager
def checking_offline() -> Iterator[None]:
    """The block ends where it would first contact a server, which may be started only with the job."""
    token = _offline.set(True)
    try:
        with contextlib.suppress(ServerNotAsked):
            yield
    finally:
        _offline.reset(token)


@dataclass(frozen=True)
class Server:
    """The keys of the [model] table that concern a server."""

    url: str
    options: dict[str, Any]
    name: str | None
    quantities: list[str] | None
    paired: bool
    cost_ratio: float
    timeout: float
    retries: int


class ServerModel:
    """The inputs are standard normals, the outputs are the quantities, and the config is the options and `level`.

    The coarse value comes from a second request, for level − 1 with the leading normals of each input. A paired server
    answers one request with two outputs, fine and coarse.
    """

    def __init__(self, client: Any, server: Server) -> None:
        self._client, self._server = client, server
        self._known_sizes: dict[int, list[int]] = {}
        self.output_sizes = _ask(server, partial(client.get_output_sizes, self._config(0)))
        count = sum(self.output_sizes[:1] if server.paired else self.output_sizes)
        self.quantities = tuple(server.quantities or (f"output_{index}" for index in range(min(count, 1000))))

    def dimension(self, level: int) -> int:
        return sum(self._blocks(level))

    def cost(self, level: int) -> float:
        return self._server.cost_ratio**level * (1 + (level > 0) / self._server.cost_ratio)

    def identity(self) -> dict[str, Any]:
        return {"name": self._client.name, "paired": self._server.paired, "inputs": self._sizes(0)}

    def evaluate(self, level: int, normals: Array) -> tuple[Array, Array]:
        splits = np.cumsum(self._blocks(level))[:-1]

        def answer(asked_level: int, sample: Array) -> Array:
            return self._request(asked_level, np.split(sample, splits))

        if not self._server.paired:
            fine, coarse = (lambda z: answer(level, z)[0]), (lambda z: answer(level - 1, z)[0])
            return evaluate_rows(normals, len(self.quantities), fine, coarse if level else None)
        count = len(self.quantities)
        both, _ = evaluate_rows(normals, 2 * count, lambda z: answer(level, z).ravel(), None)
        return both[:, :count], both[:, count:] if level else np.zeros((len(normals), count))

    def _request(self, level: int, inputs: list[Array]) -> Array:
        parameters = [block[:size].tolist() for block, size in zip(inputs, self._sizes(level), strict=False)]
        outputs = _ask(self._server, partial(self._client, parameters, self._config(level)), of_sample=True)
        try:
            return np.concatenate(outputs, dtype=float).reshape(1 + self._server.paired, len(self.quantities))
        except (TypeError, ValueError):
            problem = f"answered {shown(outputs)} on level {level}, not numbers in lists of {self.output_sizes}"
            raise SampleError(f"the server at {self._server.url} {problem}") from None

    def _config(self, level: int) -> dict[str, Any]:
        return self._server.options | {"level": level}

    def _sizes(self, level: int) -> list[int]:
        if level not in self._known_sizes:
            self._known_sizes[level] = _ask(self._server, partial(self._client.get_input_sizes, self._config(level)))
        return self._known_sizes[level]

    def _blocks(self, level: int) -> list[int]:
        """Normals for each input, enough for the fine request and the coarse one."""
        below = self._sizes(level - 1) if level and not self._server.paired else []
        return [max(sizes) for sizes in itertools.zip_longest(self._sizes(level), below, fillvalue=0)]


def connect(server: Server) -> ServerModel:
    if not server.url.startswith(("http://", "https://")):
        raise OptionError("url", 'must start with http:// or https://, as in "http://localhost:4242".')
    if "level" in server.options:
        raise OptionError("options", "must not hold level, which is set for each request; remove it.")
    try:
        json.dumps(server.options, allow_nan=False)
    except (TypeError, ValueError):
        raise OptionError("options", "are sent as JSON, so dates, nan and inf must go in quotes.") from None
    with needing_extra("umbridge", "model.url"):
        import umbridge
    if _offline.get():
        raise ServerNotAsked
    try:
        names = _ask(server, partial(umbridge.supported_models, server.url), min(server.timeout, GREETING_SECONDS))
        name = server.name or (names[0] if len(names) == 1 else None)
        if name not in names:
            raise OptionError("name", f"must be one of the server's models: {', '.join(map(shown, names))}.")
        with _telling_of_a_wait(server):
            client = _ask(server, partial(umbridge.HTTPModel, server.url, name))
            model = ServerModel(client, server)
            inputs = model.dimension(0)
    except SampleError as error:
        raise OptionError("url", f"cannot be used: {error}. Start the server, or correct the url.") from None
    sizes = model.output_sizes
    if not client.supports_evaluate() or inputs < 1:
        raise OptionError("url", f"serves {shown(name)}, which must support Evaluate and take an input.")
    if server.paired and (len(sizes) != 2 or sizes[0] != sizes[1]):
        raise OptionError("paired", f"needs two outputs of one size, but the server's sizes are {sizes}.")
    if (count := sum(sizes) // (1 + server.paired)) != len(model.quantities):
        raise OptionError("quantities", f"must name the {count} values that the server gives (1000 at most).")
    return model


@contextlib.contextmanager
def _telling_of_a_wait(server: Server) -> Iterator[None]:
    text = f"waiting for {server.url} to describe its model, for up to {server.timeout:g} s a request (model.timeout)"
    timer = threading.Timer(GREETING_SECONDS, partial(print, text, file=sys.stderr, flush=True))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def _ask(server: Server, request: Callable[[], Any], seconds: float | None = None, of_sample: bool = False) -> Any:
    """The server's answer. A request that is lost or late is sent again, and is never the fault of its sample."""
    seconds = seconds or server.timeout
    for attempt in range(server.retries + 1):
        if attempt:
            time.sleep(min(2.0**attempt / 4, 30.0))
        try:
            return _within(seconds, request)
        except TimeoutError:
            failure = f"did not answer within {seconds:g} s (model.timeout)"
        except (ValueError, KeyError):
            failure = "gave a reply that is not UM-Bridge; if its model failed or gave nan, see its own log"
            if of_sample and _is_there(server):  # otherwise the reply is a proxy's, for a server that is gone
                raise SampleError(f"the server at {server.url} {failure}") from None
        except OSError as error:  # the base of the errors of requests
            failure = f"could not be reached ({type(error).__name__})"
        except Exception as error:  # umbridge raises the bare class
            raise SampleError(f"the server at {server.url} reported {shown(error, 2000)}") from None
    raise ModelError(f"after {attempt + 1} attempt{'s' * (attempt > 0)}, the server at {server.url} {failure}")


def _is_there(server: Server) -> bool:
    import umbridge

    try:
        return bool(_within(GREETING_SECONDS, partial(umbridge.supported_models, server.url)))
    except (OSError, ValueError, KeyError):
        return False


def _within(seconds: float, request: Callable[[], Any]) -> Any:
    """umbridge has no time-outs, so the request runs in a thread that can be left behind, even at exit."""
    replies: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def work() -> None:
        try:
            replies.put(request())
        except Exception as error:
            replies.put(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        reply = replies.get(timeout=seconds)
    except queue.Empty:
        raise TimeoutError from None
    if isinstance(reply, Exception):
        raise reply
    return reply
