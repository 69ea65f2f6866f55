"""Writes that either complete or leave what was there."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesfh.errors import BayesFHError

type PathLike = str | os.PathLike[str]


def _refusal(target: Path, error: OSError) -> BayesFHError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    return BayesFHError(f"Cannot write {target}: {reason}. Choose another place, or free this one.")


@contextmanager
def atomic_file(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    target = Path(path)
    draft = target.parent / f".{secrets.token_hex(6)}.draft{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise _refusal(target, error) from error
    finally:
        if os.path.exists(draft):
            draft.unlink()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `path` together, only if the block succeeds."""
    target = Path(path)
    draft = target / f".{secrets.token_hex(6)}.draft"
    is_new = not target.exists()
    try:
        draft.mkdir(parents=True)
        yield draft
        with _uninterrupted():
            for file in draft.iterdir():
                os.replace(file, target / file.name)
        is_new = False
    except OSError as error:
        raise _refusal(target, error) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if is_new and target.is_dir() and not any(target.iterdir()):
            target.rmdir()
