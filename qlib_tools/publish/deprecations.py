"""An IPython extension that hides deprecation warnings. runner.py loads it into each kernel."""

import warnings
from typing import Any

_DEPRECATIONS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)


def load_ipython_extension(shell: Any) -> None:
    """Drop these warnings when they are shown. Packages add filters that would overrule ours."""
    show = warnings.showwarning

    def show_others(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
        if not (issubclass(category, _DEPRECATIONS) or "Deprecat" in category.__name__):
            show(message, category, *rest, **options)

    warnings.showwarning = show_others
