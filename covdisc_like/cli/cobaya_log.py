"""Cobaya's log and errors, as a command shows them."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from cobaya.log import LoggedError

from covdisc_like.errors import InputError


@contextmanager
def cobaya_messages(source: str) -> Iterator[None]:
    """Show each message once, and turn Cobaya's errors into InputErrors that name `source`."""
    logging.getLogger("matplotlib").setLevel(logging.WARNING)
    own_log = logging.getLogger("covdisc_like")
    # Cobaya adopts a handler that writes to standard output. Importing GetDist may have added
    # another, which is set aside.
    stdout = logging.StreamHandler(sys.stdout)
    stdout.setFormatter(logging.Formatter("[%(name)s] %(message)s"))
    earlier = logging.root.handlers
    logging.root.handlers = [stdout]
    stdout.addFilter(_is_not_a_logged_error)
    own_log.propagate = False
    try:
        yield
    except LoggedError as error:
        raise InputError(f"{source}: {error}") from error
    finally:
        own_log.propagate = True
        logging.root.handlers = earlier


def _is_not_a_logged_error(record: logging.LogRecord) -> bool:
    constructor = LoggedError.__init__.__code__
    return (record.pathname, record.funcName) != (constructor.co_filename, constructor.co_name)
