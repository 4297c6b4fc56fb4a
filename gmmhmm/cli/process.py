"""Settings of the whole process, for a command and for each of its workers."""

import atexit
import gc
import io
import os
import sys
import threading
import warnings
from collections.abc import Iterable


def _report_unless_disk_error(failure: threading.ExceptHookArgs) -> None:
    """TensorBoard's thread hands its error to the main thread, which explains it, but would print it as well."""
    if not isinstance(failure.exc_value, OSError):
        threading.__excepthook__(failure)


def prepare_process() -> None:
    """To be called before the libraries are imported, since some read the environment then."""
    if not sys.warnoptions:
        warnings.simplefilter("ignore")  # the libraries' warnings are for us, and the tests show them
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy's threads would compete with ours
    os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")  # ranks warn of every host name that does not resolve
    # Torch and Lightning make a million objects that live for ever; searching them for cycles costs seconds.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    threading.excepthook = _report_unless_disk_error
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def print_as_utf8(pieces: Iterable[str]) -> None:
    """For output that may be redirected into a file that we read back, which is UTF-8 in any locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.writelines(pieces)
