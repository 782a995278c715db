"""Execute chapters in kernels of this interpreter, several at a time."""

from __future__ import annotations

import atexit
import logging
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode, v4

from qlib.estimation.parallel import core_count
from qlib.model.errors import QlibError
from qlib_tools.publish.chapters import Chapter, renumber, tags

_SILENT = logging.Logger("kernels", logging.CRITICAL)  # failures are raised, and told once

_FAILED_CHECK = (
    "Chance does that to a chapter for about one SEED in a thousand; if it fails with another "
    "SEED too, the conclusion does not hold for these settings"
)


class _ThisPython(KernelSpecManager):
    """Whatever kernels the user has registered, use the Python that has this qlib."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=argv, language="python", display_name="qlib")


def execute(
    chapters: Sequence[Chapter],
    *,
    vector_figures: bool = False,
    strict: bool = False,
    on_done: Callable[[Chapter, float], None] = lambda chapter, seconds: None,
    on_error: Callable[[QlibError], None] | None = None,
) -> None:
    """Fill in the chapters' outputs. Without `on_error`, the first failure stops them all.

    Any warning is a failure, except that deprecations are only if `strict`.
    """
    warm_font_cache()
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}  # the cores are all in use
    environment["QLIB_VECTOR_FIGURES"] = "1" if vector_figures else ""
    environment.pop("MPLBACKEND", None)
    stop = threading.Event()
    runs = [_Run(chapter, environment, strict, stop) for chapter in chapters]
    with ThreadPoolExecutor(core_count()) as pool:
        try:
            futures = {pool.submit(run.to_end): run.chapter for run in runs}
            for future in as_completed(futures):
                try:
                    on_done(futures[future], future.result())
                except QlibError as error:
                    if on_error is None:
                        raise
                    on_error(error)
        finally:
            stop.set()
            for run in runs:
                run.kill()


def warm_font_cache() -> None:
    """Let matplotlib list the fonts now. In a kernel, its notice would count as a warning."""
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        import matplotlib.font_manager  # noqa: F401
    finally:
        log.setLevel(level)


class _Run:
    """One chapter in one kernel."""

    def __init__(
        self, chapter: Chapter, environment: Mapping[str, str], strict: bool, stop: threading.Event
    ) -> None:
        self.chapter, self._environment, self._stop = chapter, environment, stop
        self._arguments = [] if strict else ["--ext=qlib_tools.publish.deprecations"]
        self._paper_cell: NotebookNode | None = None
        self._manager: Any = None
        self._index = 0

    def to_end(self) -> float:
        """Run every cell, and return the seconds taken."""
        started, notebook = time.perf_counter(), self.chapter.notebook
        self._check_stop()
        metadata = dict(notebook.metadata)
        with self._with_paper_script(), self._kernel() as options:
            client = NotebookClient(
                notebook,
                km=self._manager,
                log=_SILENT,
                extra_arguments=self._arguments,
                timeout=None,
                startup_timeout=300,
                allow_errors=True,  # _check_cell tells of them more briefly
                record_timing=False,
                shutdown_kernel="immediate",
                on_cell_execute=self._enter_cell,
                on_cell_executed=self._check_cell,
            )
            try:
                client.execute(cleanup_kc=True, **options)
            except DeadKernelError:
                raise self._failure("Python died, perhaps for want of memory") from None
            except RuntimeError as error:
                raise QlibError(f"no kernel would start for {self.chapter.path}: {error}") from None
            finally:
                # After a failed start nbclient leaves this hook, which then prints a traceback.
                atexit.unregister(client._cleanup_kernel)
        notebook.metadata = metadata  # the kernel has added its version
        return time.perf_counter() - started

    def kill(self) -> None:
        """End the kernel from another thread."""
        with suppress(AttributeError, OSError):  # not started, or already over
            self._manager.provisioner.process.kill()

    @contextmanager
    def _with_paper_script(self) -> Iterator[None]:
        """Let the paper's script run as one more cell, and then take it out of the notebook."""
        chapter = self.chapter
        if not chapter.paper_script.exists():
            yield
            return
        place = len(chapter.lesson)
        self._paper_cell = v4.new_code_cell(chapter.paper_script.read_text(encoding="utf-8-sig"))
        chapter.notebook.cells.insert(place, self._paper_cell)
        try:
            yield
        finally:
            chapter.paper_outputs = chapter.notebook.cells.pop(place).outputs
            renumber(chapter.notebook)

    @contextmanager
    def _kernel(self) -> Iterator[dict[str, Any]]:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            manager = AsyncKernelManager(kernel_spec_manager=_ThisPython(), log=_SILENT)
            manager.connection_file = os.path.join(scratch, "kernel.json")
            # Kernels that start together can pick the same TCP port. Socket paths must be short.
            if os.name == "posix" and len(os.fsencode(scratch)) < 90:
                manager.transport, manager.ip = "ipc", os.path.join(scratch, "k")
            self._manager = manager
            with Path(scratch, "log").open("wb") as log:
                yield {
                    "cwd": str(self.chapter.path.parent.resolve()),
                    "env": {**self._environment, "IPYTHONDIR": scratch},  # no start-up scripts
                    "stdout": log,
                    "stderr": log,
                }

    def _check_stop(self) -> None:
        if self._stop.is_set():
            raise QlibError("stopped")

    def _enter_cell(self, cell: NotebookNode, cell_index: int) -> None:
        self._index = cell_index
        self._check_stop()

    def _check_cell(self, cell: NotebookNode, **_: Any) -> None:
        outputs: list[NotebookNode] = []
        for output in cell.outputs:
            if output.output_type == "error":
                raise self._failure(f"{output.ename}: {_why(output)}", _failed_line(output))
            is_wrong = output.get("metadata", {}).get("answer_is_right") is False
            if is_wrong and "solution" in tags(cell):
                raise self._failure(f"the solution is wrong: {output.data['text/markdown']}")
            # Where printed text is cut into messages is a matter of timing.
            if outputs and "name" in output and output.name == outputs[-1].get("name"):
                outputs[-1].text += output.text
            else:
                outputs.append(output)
        for output in outputs:
            if output.get("name") == "stderr":
                text = re.sub(r"^.*?:\d+: (?=\w*Warning)", "", output.text.strip())
                raise self._failure(f"warnings are not allowed: {text}")
        cell.outputs = outputs

    def _failure(self, what: str, line: str | None = None) -> QlibError:
        cell = self.chapter.notebook.cells[self._index]
        place = str(self.chapter.paper_script)
        if cell is not self._paper_cell:
            number = next(n for n, other in self.chapter.numbered_cells() if other is cell)
            number -= any(c is self._paper_cell for c in self.chapter.notebook.cells[: self._index])
            place = f"{self.chapter.path}, cell {number}"
        line = line or cell.source.strip().partition("\n")[0]
        what = what.strip().partition("\n")[0].rstrip(": ")
        return QlibError(f"{place}, at `{line}`: {what}")


def _why(error: NotebookNode) -> str:
    if error.ename == "CheckFailed" or (error.ename == "AssertionError" and not error.evalue):
        return f"{error.evalue.rstrip('.') or 'a check failed'}. {_FAILED_CHECK}"
    return error.evalue


def _failed_line(error: NotebookNode) -> str | None:
    """The line of the cell that IPython's traceback points to."""
    plain = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(error.traceback))
    found = re.search(r"^-*> *\d+ +(.*)", plain, re.MULTILINE)
    return found[1].strip() if found else None
