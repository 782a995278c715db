"""Execute chapters with nbclient, several at a time, each in a Jupyter kernel of this Python."""

import asyncio
import atexit
import logging
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from jupyter_client import AsyncKernelClient, AsyncKernelManager, kernelspec
from nbclient import NotebookClient
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode, v4

from qlib import QlibError
from qlib.estimation.parallel import completed, core_count
from qlib_tools.publish.chapters import Chapter, renumber, tags

_SILENT = logging.Logger("kernels", logging.CRITICAL)  # failures are raised, so need no logging
_FAILED_CHECK = (
    "A chapter fails by chance for about one SEED in a thousand; if it fails with another "
    "SEED too, the conclusion does not hold for these settings"
)


class _ThisPython(kernelspec.KernelSpecManager):
    """Starts every kernel with the Python that has this qlib, whatever kernels the user has."""

    def get_kernel_spec(self, kernel_name: str) -> kernelspec.KernelSpec:
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return kernelspec.KernelSpec(argv=argv)


class _ClientWithoutHeartbeat(AsyncKernelClient):
    """Starts no heartbeat thread, which would make an event loop of the default kind.

    None is needed, because the client asks its manager whether the kernel's process is alive.
    """

    def start_channels(self, *_: Any, **__: Any) -> None:
        super().start_channels(hb=False)


def execute(
    chapters: Sequence[Chapter],
    *,
    vector_figures: bool = False,
    strict: bool = False,
    on_done: Callable[[Chapter, float], None] = lambda chapter, seconds: None,
    on_error: Callable[[QlibError], None] | None = None,
) -> None:
    """Fill in the chapters' outputs. Without `on_error`, the first failure stops them all.

    Any warning is a failure, except that a deprecation warning is one only if `strict`.
    """
    warm_font_cache()
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}  # the cores are all in use
    environment["QLIB_VECTOR_FIGURES"] = "1" if vector_figures else ""
    environment.pop("MPLBACKEND", None)
    kernels = [_Kernel(chapter) for chapter in chapters]
    with ThreadPoolExecutor(core_count()) as pool:
        try:
            futures = {pool.submit(k.run, environment, strict): k.chapter for k in kernels}
            for future in completed(futures):
                try:
                    on_done(futures[future], future.result())
                except QlibError as error:
                    if on_error is None:
                        raise
                    on_error(error)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for kernel in kernels:
                kernel.kill()


def warm_font_cache() -> None:
    """Make matplotlib list the fonts now. In a kernel, its message would count as a warning."""
    log = logging.getLogger("matplotlib.font_manager")
    log.disabled = True
    import matplotlib.font_manager  # noqa: F401

    log.disabled = False


class _Kernel:
    """The kernel in which one chapter runs."""

    def __init__(self, chapter: Chapter) -> None:
        self.chapter = chapter
        self.cells = chapter.cells_to_run()
        self.index = 0  # of the cell that is running
        self.killed = False
        self.manager: Any = AsyncKernelManager(kernel_spec_manager=_ThisPython(), log=_SILENT)
        self.manager.client_factory = _ClientWithoutHeartbeat

    def run(self, environment: dict[str, str], strict: bool) -> float:
        """Run every cell, and return the seconds taken."""
        started = time.perf_counter()
        client = NotebookClient(
            v4.new_notebook(cells=[cell for _, cell in self.cells]),  # the cells are not copied
            self.manager,
            log=_SILENT,
            extra_arguments=[] if strict else ["--ext=qlib_tools.publish.deprecations"],
            startup_timeout=300,
            allow_errors=True,  # _check_cell reports them more briefly
            record_timing=False,
            shutdown_kernel="immediate",
            on_cell_execute=self._enter_cell,
            on_cell_executed=self._check_cell,
        )
        with (
            tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
            # The default loop on Windows lacks `add_reader`, which pyzmq needs, so pyzmq warns.
            asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as loop,
        ):
            self.manager.connection_file = os.path.join(scratch, "kernel.json")
            # Kernels that start together can pick the same TCP port. Socket paths must be short.
            if os.name == "posix" and len(os.fsencode(scratch)) < 90:
                self.manager.transport, self.manager.ip = "ipc", f"{scratch}/k"
            execution = client.async_execute(
                cleanup_kc=True,
                cwd=self.chapter.path.parent,
                env=environment | {"IPYTHONDIR": scratch},  # so no start-up script is run
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            try:
                loop.run(execution)
            except DeadKernelError:
                raise self._failure("Python died, perhaps because memory ran out") from None
            except RuntimeError as error:
                raise QlibError(f"no kernel would start for {self.chapter.path}: {error}") from None
            finally:
                # After a failed start nbclient leaves this hook, which then prints a traceback.
                atexit.unregister(client._cleanup_kernel)
        renumber(self.chapter.notebook)  # the kernel also counted the paper's cell
        return time.perf_counter() - started

    def kill(self) -> None:
        """End the kernel from another thread. One that is still starting will run no cell."""
        self.killed = True
        with suppress(AttributeError, OSError):  # not started, or already ended
            self.manager.provisioner.process.kill()

    def _enter_cell(self, cell: NotebookNode, cell_index: int) -> None:
        """Note which cell is about to run, or raise QlibError if the kernel is to end."""
        self.index = cell_index
        if self.killed:
            raise QlibError("stopped")

    def _check_cell(self, cell: NotebookNode, **_: Any) -> None:
        """Raise QlibError if a cell failed, warned, or is a solution with a wrong answer."""
        cell.outputs = _join_printed_text(cell.outputs)
        # An error comes last, and explains more than a warning before it.
        for output in reversed(cell.outputs):
            if output.output_type == "error":
                raise self._failure(*_describe_error(output))
            if output.get("name") == "stderr":
                text = re.sub(r"^.*?:\d+: (?=\w*Warning)", "", output.text.strip())
                raise self._failure(f"warnings are not allowed: {text}")
            is_wrong = output.get("metadata", {}).get("answer_is_right") is False
            if is_wrong and "solution" in tags(cell):
                raise self._failure(f"the solution is wrong: {output.data['text/markdown']}")

    def _failure(self, cause: str, line: str = "") -> QlibError:
        """Return an error that names the running cell, and `line` or else its first line."""
        place, cell = self.cells[self.index]
        line = line or cell.source.strip().partition("\n")[0]
        cause = cause.strip().partition("\n")[0].rstrip(": ")
        return QlibError(f"{place}, at `{line}`: {cause}")


def _join_printed_text(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Return the outputs with adjacent printed texts joined, since timing decides the breaks.

    nbclient's `coalesce_streams` would also move text past the figures and tables in between.
    """
    joined: list[NotebookNode] = []
    for output in outputs:
        if joined and "name" in output and output.name == joined[-1].get("name"):
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def _describe_error(error: NotebookNode) -> tuple[str, str]:
    """Return the message of an error output, and the line that its traceback points to."""
    message = error.evalue
    if error.ename == "CheckFailed" or (error.ename == "AssertionError" and not message):
        message = f"{message.rstrip('.') or 'a check failed'}. {_FAILED_CHECK}"
    without_colours = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(error.traceback))
    marked = re.search(r"^-*> *\d+ +(.*)", without_colours, re.MULTILINE)
    return f"{error.ename}: {message}", marked[1].strip() if marked else ""
