"""The errors and the warning that qlib raises."""


class QlibError(ValueError):
    """Input that qlib cannot work with. The message names the cause and the remedy.

    Examples
    --------
    >>> import qlib
    >>> try:
    ...     qlib.Exponential(mean=-1)
    ... except qlib.QlibError as error:
    ...     print(error)
    Exponential mean must be a finite number above 0, got -1
    """


class UnstableQueue(QlibError):
    """A steady-state result was requested for an unstable queue.

    Examples
    --------
    >>> import qlib
    >>> try:
    ...     qlib.exact(qlib.Queue.at_load(1.2))
    ... except qlib.UnstableQueue as error:
    ...     print(str(error).split(";")[0])
    load must be below 1 for a steady state, got 1.2 for M/M/1
    """


class NoExactSolution(QlibError):
    """Theory has no answer for this queue, or none that can be computed.

    Examples
    --------
    >>> import qlib
    >>> try:
    ...     qlib.exact(qlib.Queue.at_load(0.9, servers=2, discipline="sjf"))
    ... except qlib.NoExactSolution as error:
    ...     print(str(error).split(";")[0])
    no exact method covers M/M/2 SJF (SJF needs Poisson arrivals and one server)
    """


class PrecisionWarning(UserWarning):
    """An estimate is less precise, or less certain, than was asked.

    Examples
    --------
    >>> import qlib
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     found = qlib.estimate(qlib.Queue.at_load(0.9), max_customers=1000, seed=1)
    >>> found.converged, caught[-1].category is qlib.PrecisionWarning
    (False, True)
    """
