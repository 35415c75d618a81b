"""The logger "gnmc". Its messages are plain text, whichever handler a script or a notebook sends them to."""

import logging
from pathlib import PurePath

from gnmc.base.text import one_line, printable


def _make_printable(record: logging.LogRecord) -> bool:
    """Escape the control characters in a log record, and the line ends in its paths. No record is filtered out."""
    if isinstance(record.args, tuple):
        record.args = tuple(one_line(one) if isinstance(one, PurePath) else one for one in record.args)
    record.msg, record.args = printable(record.getMessage()), ()
    return True


log = logging.getLogger("gnmc")
log.addFilter(_make_printable)
