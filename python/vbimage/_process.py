"""Running the binary, and turning its messages and exit status into warnings and errors."""

import logging
import os
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

BAD_INPUT = 2  # exit status

# Ctrl-C in a terminal or notebook reaches the child too, and a second signal would end it before it has
# tidied up. So it has this long to stop by itself.
GRACE_SECONDS = 1


class VbimageWarning(UserWarning):
    """Something about the data or the options that may make the result wrong."""


def binary() -> str:
    """The program in VBIMAGE, or else the wheel's, or else the one on the path."""
    if named := os.environ.get("VBIMAGE"):
        if found := shutil.which(os.path.expanduser(named)):
            return found
        raise RuntimeError(f"VBIMAGE is {named}, which is not a program")
    own = Path(__file__).parent / "bin" / ("vbimage.exe" if os.name == "nt" else "vbimage")
    if found := str(own) if own.is_file() else shutil.which("vbimage"):
        return found
    raise RuntimeError("the vbimage program was not found: install a wheel, or set VBIMAGE to the program's path")


def execute(words: Sequence[str], scratch: Path | None = None) -> str:
    """Run a command line, and return what it prints. Messages name the files in scratch without their folder."""
    # Files, unlike pipes, cannot fill up and block a child that is stopping.
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        status = wait(subprocess.Popen([binary(), *words], stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr))
        stdout.seek(0)
        stderr.seek(0)
        printed, messages = stdout.read().decode(errors="replace"), stderr.read().decode(errors="replace")
    if scratch:
        messages = messages.replace(f"{scratch}{os.sep}", "")
    log, _, error = f"\n{messages}".partition("\nvbimage: ") if status else (messages, "", "")
    for line in log.splitlines():
        if line.startswith("warning: "):
            warnings.warn(line.removeprefix("warning: "), VbimageWarning, stacklevel=3)
        elif line:
            logging.getLogger("vbimage").info("%s", line)
    if status == BAD_INPUT and error:  # a Go program that crashes has this status too, but no such message
        raise ValueError(error.strip())
    if status:
        raise RuntimeError(f"vbimage ended with status {status}: {(error or messages).strip()}")
    return printed


def wait(child: subprocess.Popen[bytes]) -> int:
    """The child's exit status. The child has ended when this returns or raises."""
    try:
        return child.wait()
    except BaseException:
        try:
            child.wait(GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            child.terminate()
            child.wait()
        raise
    finally:
        child.kill()  # it is still there only after a second Ctrl-C
        child.wait()
