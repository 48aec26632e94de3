"""Tell whoever asked what long work is doing."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENER: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_TICK = 0.5  # seconds


def say(stage: str) -> None:
    if (listener := _LISTENER.get()) is not None:
        listener(stage)


@contextmanager
def show_progress(only_on_terminal: bool = False) -> Iterator[None]:
    """Within `with fs.show_progress():`, long work shows its stage and the time so far.

    That is one line on standard error, which is cleared at the end. With `only_on_terminal`, a file
    or a pipe gets nothing.
    """
    from tqdm import tqdm

    done, hidden = threading.Event(), None if only_on_terminal else False
    with tqdm(
        bar_format="{desc} ... {elapsed}", desc="Working", disable=hidden, leave=False
    ) as line:

        def tick() -> None:
            while not done.wait(_TICK):
                line.refresh()

        (ticker := threading.Thread(target=tick, daemon=True)).start()
        token = _LISTENER.set(line.set_description_str)
        try:
            yield
        finally:
            _LISTENER.reset(token)
            done.set()
            ticker.join()
