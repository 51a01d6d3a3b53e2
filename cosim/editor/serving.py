"""`cosim.edit`."""

import os
import signal
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from cosim.editor import bundling
from cosim.editor.data_files import DataFiles
from cosim.editor.editor import Editor
from cosim.editor.running import Runs
from cosim.editor.server import EditorServer
from cosim.editor.workers import Workers
from cosim.errors import InputError
from cosim.simulation.block_diagram import BlockDiagram


def edit(file: str | os.PathLike[str] | BlockDiagram, *, port: int = 0, browser: bool = True) -> None:
    """Open a scenario file as a block diagram, and serve it until Ctrl-C. A missing file starts empty.

    file: its path, or a BlockDiagram, which is first saved as diagram.toml.
    port: on 127.0.0.1; by default a free one.
    browser: False only prints the address.
    """
    path = file.save("diagram.toml") if isinstance(file, BlockDiagram) else Path(file)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        server = stack.enter_context(serving(path, port))
        if threading.current_thread() is threading.main_thread():
            usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, usual or signal.SIG_DFL)
        stack.callback(_tell_of_unsaved, server.editor)
        print(server.url, flush=True)
        if browser:
            threading.Thread(target=webbrowser.open, args=[server.invitation()], daemon=True).start()
        server.serve_forever(0.1)


def _tell_of_unsaved(editor: Editor) -> None:
    documents = editor.documents
    with editor.watch.lock:
        typed = (entry.file or documents.root for entry in documents.entries.values())
        names = ", ".join(dict.fromkeys(path.name for path in (*documents.unsaved(), *typed)))
        documents.keep_draft()
    if names and documents.draft.problem:
        print(f"Unsaved changes to {names} are lost: {documents.draft.problem}.", file=sys.stderr)
    elif names:
        print(f"Unsaved changes to {names} will be there when you edit this scenario again.", file=sys.stderr)


@contextmanager
def serving(file: Path, port: int = 0) -> Iterator[EditorServer]:
    if file.suffix.lower() != ".toml" or file.is_dir():
        advice = "name one such as diagram.toml; an FMU or an SSP archive can be added to it as a block"
        raise InputError(file, f"the editor opens .toml files; {advice}")
    if not 0 <= port < 2**16:
        raise InputError("`port`", f"{port} is out of range; it must be from 0 to 65535")
    if problem := bundling.missing():
        raise InputError("", problem)
    try:
        server = EditorServer(port)
    except OSError as error:
        raise InputError(
            "`port`", f"cannot listen on {port} ({error.strerror}); choose another, or leave it out"
        ) from None
    with (
        server,
        closing(Workers()) as workers,
        closing(Editor(file.resolve(), workers)) as server.editor,
        closing(Runs(server.editor, workers)) as server.runs,
        closing(DataFiles(server.editor)) as server.data,
    ):
        yield server
