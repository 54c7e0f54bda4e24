"""A worker process's main loop. It runs the calls that arrive on standard input, one at a time."""

import faulthandler
import os
import pickle
import sys
import traceback

from bench.core.machine import collect_less
from bench.runner.process.worker import Failure


def main() -> None:
    # Take the pipes for ourselves, so that an adapter's prints go to the log and its reads get nothing.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    for stream in (sys.stdout, sys.stderr):  # so that a model may print any text
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    faulthandler.enable()
    collect_less()
    sys.path[:] = pickle.load(requests)
    while requests.peek(1):
        request = pickle.load(requests)
        try:
            function, arguments = pickle.loads(request)
            reply = pickle.dumps((function(*arguments), None))
        except BaseException as error:
            failure = Failure.of(error, traceback.format_exc())
            print(failure.log, file=sys.stderr)
            reply = pickle.dumps((None, failure))
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()
