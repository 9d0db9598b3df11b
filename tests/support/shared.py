"""Results that one process of a test run computes, and the others read from disk. None outlives the run."""

import functools
import hashlib
import os
import pickle
import tempfile
from contextlib import ExitStack
from pathlib import Path

from rtbci.common.errors import UserError
from rtbci.common.storage import locked, write_atomically
from tests.support.waiting import wait_for

if "RTBCI_TESTS_SHARED" not in os.environ:  # a run's first process makes it, and its workers inherit it
    _made = tempfile.TemporaryDirectory(prefix="rtbci-tests-")
    os.environ["RTBCI_TESTS_SHARED"] = _made.name
FOLDER = Path(os.environ["RTBCI_TESTS_SHARED"])


def shared(function):
    """Like `functools.cache`. The arguments are told apart by their `repr`, and the result must pickle."""

    @functools.cache
    @functools.wraps(function)
    def once(*arguments, **named):
        call = repr((function.__module__, function.__name__, arguments, sorted(named.items())))
        path = FOLDER / hashlib.sha256(call.encode()).hexdigest()[:16]

        def is_there():
            with ExitStack() as stack:
                try:
                    stack.enter_context(locked(path.with_suffix(".lock"), "Another process is at it."))
                except UserError:
                    return False
                if not path.exists():
                    write_atomically(path, pickle.dumps(function(*arguments, **named)))
                return True

        wait_for(is_there, call, timeout_s=500)
        return pickle.loads(path.read_bytes())

    return once
