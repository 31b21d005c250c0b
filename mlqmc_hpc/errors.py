"""The failures that users are told about in a message, without a traceback of ours."""


class InputError(ValueError):
    """Bad input. The message names the file, the key or line, and the fix."""


class SampleError(RuntimeError):
    """A sample could not be evaluated. A model that knows which row of its call failed gives it as `row`."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row
        self.reported = False
