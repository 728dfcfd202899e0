"""Topics and services in memory, on a simulated clock."""

from collections import defaultdict


class Message:
    """Attributes from a mapping of fields. Like a message's, one that was not set is zero."""

    def __init__(self, fields):
        vars(self).update({name: message(value) for name, value in fields.items()})

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return 0


def message(value):
    if isinstance(value, list):
        return [message(item) for item in value]
    return Message(value) if isinstance(value, dict) else value


class MemoryPort:
    """What is sent arrives at the next `advance`, and only if the kinds agree."""

    def __init__(self, versions=None):
        self.time, self.versions = 1.7e9, versions or {}
        self.listeners, self.sent, self._queue = defaultdict(list), defaultdict(list), []

    def now(self):
        return self.time

    def version(self, kind):
        return self.versions.get(kind.rpartition("/")[2], 0)

    def listen(self, kind, topic, receive, queue=1):
        self.listeners[kind, topic].append(receive)

    serve = listen

    def writer(self, kind, topic, latched=False):
        def write(fields):
            self.sent[topic].append(message(fields))
            self._queue.append(((kind, topic), self.sent[topic][-1]))

        return write

    def service(self, kind, name):
        ready = lambda: bool(self.listeners[kind, name])  # noqa: E731
        return Message({"ready": ready, "call": self.writer(kind, name)})

    def advance(self, seconds):
        self.time += seconds
        queue, self._queue = self._queue, []
        for key, sent in queue:
            for receive in self.listeners[key]:
                receive(sent)
