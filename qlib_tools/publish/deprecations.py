"""An IPython extension that keeps other packages' deprecation notices out of a reader's report."""

import warnings
from typing import Any

_NOTICES = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)


def load_ipython_extension(shell: Any) -> None:
    """Drop them as they are shown. A filter would be overruled by those that packages add."""
    show = warnings.showwarning

    def show_others(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
        if not (issubclass(category, _NOTICES) or "Deprecat" in category.__name__):
            show(message, category, *rest, **options)

    warnings.showwarning = show_others
