"""Writes that either complete or leave what was there. They follow links, and keep permissions."""

import errno
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from bayesfh.errors import BayesFHError

type PathLike = str | os.PathLike[str]


def local_path(path: PathLike) -> Path:
    """With ~ as the home folder."""
    return Path(os.path.expanduser(path))


@contextmanager
def _refusing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise BayesFHError(
            f"Cannot write {target}: {reason}. Choose another place, or free this one."
        ) from error


def _real(path: PathLike) -> Path:
    if "://" in os.fspath(path):
        raise BayesFHError(
            f"Cannot write to the URL {path}. Write a local file, and copy it there."
        )
    return Path(os.path.realpath(local_path(path)))


def _hidden_beside(target: Path) -> Path:
    return target.with_name(f".{secrets.token_hex(6)}.draft{target.suffix}")


@contextmanager
def _draft_for(target: Path) -> Iterator[Path]:
    """An empty file beside the target. If that exists, nobody else can read the draft."""
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "")
    draft = _hidden_beside(target)
    try:
        draft.touch(0o600 if target.exists() else 0o666)
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def _finish(draft: Path, target: Path) -> None:
    """Put the draft on the disk, with the permissions and owners of the file that it replaces."""
    with draft.open("rb+") as written:
        os.fsync(written.fileno())
    if not target.exists():
        return
    old = target.stat()
    mode = old.st_mode & 0o777
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, old.st_uid, -1)
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
        if draft.stat().st_gid != old.st_gid:  # another group must not inherit that one's rights
            mode &= ~0o070
    draft.chmod(mode)


@contextmanager
def atomic_file(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    target, given = _real(path), local_path(path)
    with _refusing(given):
        if given.is_char_device() or given.is_fifo():  # which can be written to, but not replaced
            with TemporaryDirectory() as folder:
                yield (draft := Path(folder, given.name))
                given.write_bytes(draft.read_bytes())
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        with _draft_for(target) as draft:
            yield draft
            _finish(draft, target)
            os.replace(draft, target)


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
def _scratch_in(folder: Path) -> Iterator[Path]:
    """A private folder inside this one. Any that were made for it go again if left empty."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(".draft", ".", folder, ignore_cleanup_errors=True) as scratch:
            yield Path(scratch)
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()


def check_writable(path: PathLike, names: list[str]) -> None:
    """Refuse now a folder in which these files could not be written later."""
    folder = _real(path)
    with _refusing(Path(path)), _scratch_in(folder):
        for name in names:
            with _refusing(Path(path, name)), _draft_for(_real(folder / name)):
                pass


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `path` together, only if the block succeeds."""
    folder = _real(path)
    with _refusing(Path(path)), _scratch_in(folder) as scratch, ExitStack() as drafts:
        yield scratch
        moves = {}
        for file in sorted(scratch.iterdir()):
            target = _real(folder / file.name)
            with _refusing(Path(path, file.name)):
                draft = drafts.enter_context(_draft_for(target))
                shutil.copyfile(file, draft)
                _finish(draft, target)
            moves[draft] = target
        with _uninterrupted():
            _replace_all(moves)


def _replace_all(moves: dict[Path, Path]) -> None:
    """The old files are set aside first, so that a failure can put every one back."""
    set_aside = []
    with ExitStack() as undo:
        for draft, target in moves.items():
            if target.exists():
                set_aside.append(old := _hidden_beside(target))
                os.replace(target, old)
                undo.callback(os.replace, old, target)
            os.replace(draft, target)
            undo.callback(target.unlink)
        undo.pop_all()
    for old in set_aside:
        old.unlink()
