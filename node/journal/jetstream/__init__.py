"""The replicated journal, on NATS JetStream. It needs the `cluster` extra."""

from importlib.util import find_spec

from tidebook.messages.errors import TidebookError

if find_spec("nats") is None:
    raise TidebookError(
        "EXTRA_MISSING",
        "The replicated journal needs NATS. In Tidebook's clone: pip install '.[cluster]'",
    )
