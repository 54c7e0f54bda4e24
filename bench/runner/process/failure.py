"""How a call in a worker goes wrong."""

from collections.abc import Sequence

from bench.errors import BenchError, explain


class Failure(Exception):
    """A call that raised, crashed or ran out of time. `kind` is our error's class, if it was one."""

    def __init__(
        self, reason: str, log: str = "", kind: type[Exception] = Exception, outputs: Sequence[str] = ()
    ) -> None:
        super().__init__(reason)
        self.log, self.kind, self.outputs = log, kind, outputs

    @classmethod
    def of(cls, error: BaseException, log: str = "") -> "Failure":
        """Without the error itself, whose class may exist only in the process that raised it."""
        if isinstance(error, BenchError) and type(error).__module__ == BenchError.__module__:
            return cls(explain(error), log if error.__cause__ else "", type(error), error.outputs)
        return cls(explain(error), log)


class Stopped(Exception):
    """The worker was closed, because the run is ending."""
