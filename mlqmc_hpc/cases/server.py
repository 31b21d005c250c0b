"""`[model] url`: a simulator behind an UM-Bridge server."""

import itertools
import json
import queue
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc.cases.document import Document
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.readers.text import shown

if TYPE_CHECKING:
    from mlqmc_hpc.cases.tables.model import OwnModel

GREETING_SECONDS = 10.0


class ServerModel:
    """The inputs are standard normals, the outputs are the quantities, and the config is the options and `level`.

    The coarse value comes from a second request, for level − 1 with the leading normals of each input. A paired server
    answers one request with two outputs, fine and coarse.
    """

    def __init__(self, client: Any, table: "OwnModel") -> None:
        self._client, self._table = client, table
        self._known_sizes: dict[int, list[int]] = {}
        self.output_sizes = _ask(table, client.get_output_sizes, self._config(0), greeting=True)
        count = sum(self.output_sizes[:1] if table.paired else self.output_sizes)
        self.quantities = tuple(table.quantities or (f"output_{index}" for index in range(min(count, 1000))))

    def dimension(self, level: int) -> int:
        return sum(self._blocks(level))

    def cost(self, level: int) -> float:
        return self._table.cost_ratio**level * (1 + (level > 0) / self._table.cost_ratio)

    def identity(self) -> dict[str, Any]:
        return {"name": self._client.name, "paired": self._table.paired, "inputs": self._sizes(0)}

    def evaluate(self, level: int, normals: Array) -> tuple[Array, Array]:
        fine, coarse = np.zeros((2, len(normals), len(self.quantities)))
        for row, sample in enumerate(normals):
            try:
                inputs = np.split(sample, np.cumsum(self._blocks(level))[:-1])
                answer = self._request(level, inputs)
                fine[row] = answer[0]
                if level:
                    coarse[row] = answer[1] if self._table.paired else self._request(level - 1, inputs)[0]
            except SampleError as error:
                raise SampleError(str(error), row) from None
        return fine, coarse

    def _request(self, level: int, inputs: list[Array]) -> Array:
        parameters = [block[:size].tolist() for block, size in zip(inputs, self._sizes(level), strict=False)]
        outputs = _ask(self._table, self._client, parameters, self._config(level))
        try:
            return np.concatenate(outputs, dtype=float).reshape(1 + self._table.paired, len(self.quantities))
        except (TypeError, ValueError):
            problem = f"answered {shown(outputs)} on level {level}, not numbers in lists of {self.output_sizes}"
            raise SampleError(f"the server at {self._table.url} {problem}") from None

    def _config(self, level: int) -> dict[str, Any]:
        return self._table.options | {"level": level}

    def _sizes(self, level: int) -> list[int]:
        if level not in self._known_sizes:
            self._known_sizes[level] = _ask(self._table, self._client.get_input_sizes, self._config(level))
        return self._known_sizes[level]

    def _blocks(self, level: int) -> list[int]:
        """Normals for each input, enough for the fine request and the coarse one."""
        below = self._sizes(level - 1) if level and not self._table.paired else []
        return [max(sizes) for sizes in itertools.zip_longest(self._sizes(level), below, fillvalue=0)]


def connect(table: "OwnModel", document: Document) -> ServerModel:
    url = str(table.url).rstrip("/")
    if not url.startswith(("http://", "https://")):
        raise document.error("model.url", 'must start with http:// or https://, as in "http://localhost:4242".')
    if "level" in table.options:
        raise document.error("model.options", "must not hold level, which is set for each request; remove it.")
    try:
        json.dumps(table.options, allow_nan=False)
    except (TypeError, ValueError):
        raise document.error("model.options", "are sent as JSON, so dates, nan and inf must go in quotes.") from None
    try:
        import umbridge
    except ImportError:
        raise document.error("model.url", "needs the umbridge package: pip install 'mlqmc-hpc[umbridge]'.") from None
    try:
        names = _ask(table, umbridge.supported_models, url, greeting=True)
        name = table.name or (names[0] if len(names) == 1 else None)
        if name not in names:
            raise document.error("model.name", f"must be one of the server's models: {', '.join(map(shown, names))}.")
        client = _ask(table, umbridge.HTTPModel, url, name, greeting=True)
        model = ServerModel(client, table)
        inputs = model.dimension(0)
    except SampleError as error:
        raise document.error("model.url", f"cannot be used: {error}. Start the server, or correct the url.") from None
    sizes = model.output_sizes
    if not client.supports_evaluate() or inputs < 1:
        raise document.error("model.url", f"serves {shown(name)}, which must support Evaluate and take an input.")
    if table.paired and (len(sizes) != 2 or sizes[0] != sizes[1]):
        raise document.error("model.paired", f"needs two outputs of one size, but the server's sizes are {sizes}.")
    if (count := sum(sizes) // (1 + table.paired)) != len(model.quantities):
        raise document.error("model.quantities", f"must name the {count} values that the server gives (1000 at most).")
    return model


def _ask(table: "OwnModel", request: Callable[..., Any], *arguments: Any, greeting: bool = False) -> Any:
    """The server's answer. A request that is lost or late is sent again; an error that the model reports is final."""
    seconds = min(table.timeout, GREETING_SECONDS) if greeting else table.timeout
    for attempt in range(table.retries + 1):
        if attempt:
            time.sleep(min(2.0**attempt / 4, 30.0))
        try:
            return _within(seconds, request, *arguments)
        except TimeoutError:
            failure = f"did not answer within {seconds:g} s (model.timeout)"
        except (ValueError, KeyError):
            failure = "gave a reply that is not UM-Bridge; if its model failed or gave nan, see its own log"
        except OSError as error:  # the base of the errors of requests
            failure = f"could not be reached ({type(error).__name__})"
        except Exception as error:  # umbridge raises the bare class
            raise SampleError(f"the server at {table.url} reported {shown(error, 2000)}") from None
    raise SampleError(f"after {attempt + 1} attempt{'s' * (attempt > 0)}, the server at {table.url} {failure}")


def _within(seconds: float, request: Callable[..., Any], *arguments: Any) -> Any:
    """umbridge has no time-outs, so the request runs in a thread that can be left behind, even at exit."""
    replies: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def work() -> None:
        try:
            replies.put(request(*arguments))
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
