"""Streams and events for the stand-in. Work on a stream is put off until something waits for it, so a
result that is read too early, or a buffer that is reused too early, gives a wrong answer."""

import threading
from collections import deque

_thread = threading.local()


def _entered():
    return vars(_thread).setdefault("streams", [Stream.null])


def current_stream():
    return _entered()[-1]


class Stream:
    def __init__(self):
        self._waiting = deque()
        self._lock = threading.Lock()

    def __enter__(self):
        _entered().append(self)
        return self

    def __exit__(self, *_):
        _entered().pop()

    def enqueue(self, work):
        if self is Stream.null:
            work()
        else:
            self._waiting.append(work)

    def synchronize(self):
        self.work_until(lambda: False)

    def work_until(self, reached):
        with self._lock:
            try:
                while self._waiting and not reached():
                    self._waiting.popleft()()
            except BaseException:
                self._waiting.clear()
                raise


Stream.null = Stream()


class Event:
    def __init__(self, block=False, disable_timing=False):
        self._stream, self._reached = Stream.null, threading.Event()

    def record(self, stream):
        self._stream = stream
        stream.enqueue(self._reached.set)

    def synchronize(self):
        self._stream.work_until(self._reached.is_set)
