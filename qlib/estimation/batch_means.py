"""Batch means for the long runs of a queue: warm-up by MSER, control variates, relaxation time."""

import math

import numpy as np

from qlib.estimation.confidence import CUSTOMER_SHARES, SHARES, SampleMean
from qlib.model.checks import Floats
from qlib.model.distribution import Distribution
from qlib.model.queue import Queue, loses_customers
from qlib.simulation.engine import ADMITTED, ARRIVED, ELAPSED, WAIT, WORK
from qlib.stats import truncation_point

BATCHES_PER_RUN = 5
_CORRELATED = 2.33  # standard errors: the 1% point of the normal distribution
_LARGE_SCV = 100.0  # stands in for an infinite one
_NO_VARIABILITY = 1e-9


def batch_mean(queue: Queue, measure: str, x: Floats, y: Floats, tally: Floats) -> SampleMean:
    """Return the batch-means estimate of sum(x) / sum(y), after warm-up, with control variates.

    `x` and `y` are the measure's numerator and denominator, with a row for each run and a column
    for each bin of consecutive customers. They may be those of one class. `tally[entry]` has the
    same shape and is always of everyone, since the control variates come from it.
    """
    # Of those served in time and all the others, the smaller share is estimated.
    if complement := measure == "service_level" and bool(x.sum() > y.sum() / 2):
        x = y - x
    bins, parts = x.shape[1], 2 * BATCHES_PER_RUN
    start = min(warmup_bins(x.sum(axis=0) / np.maximum(y.sum(axis=0), 1e-300)), bins - parts)
    edges = np.linspace(start, bins, parts, endpoint=False).astype(int)  # of the half batches
    half_x, half_y = np.add.reduceat([x, y], edges, axis=2)
    x, y, *batches = np.add.reduceat([x, y, *tally], edges[::2], axis=2).reshape(2 + len(tally), -1)

    count = x.size
    total = max(y.sum(), 1e-300)
    plain_mean = x.sum() / total
    controls = _control_variates(queue, measure, batches) if x.all() else []
    correction, error, skewness = controlled_mean(x - plain_mean * y, controls)
    is_share = measure in SHARES
    mean = float(np.clip(plain_mean + correction * count / total, 0, 1 if is_share else None))
    error *= float(count / total)
    varies = bool(mean and error > 1e-12 * mean)  # by more than rounding
    with_event = int(np.count_nonzero(x))
    return SampleMean(
        mean,
        error if varies else 0.0,
        degrees_of_freedom=count - 1 - len(controls),
        rare_events=with_event if with_event < 0.75 * count else None,
        episode_size=float(_episode_size(queue, measure) / total),
        is_share=is_share,
        complement=complement,
        skewness=skewness if varies else 0.0,
        correlated=varies and _is_correlated(half_x - plain_mean * half_y),
        warmup=int(tally[ARRIVED, :, :start].sum()),
    )


def warmup_bins(means: Floats) -> int:
    """Return how many of the first bins to drop: a sixteenth, or more if MSER finds a low start.

    On a stationary run MSER trims whatever happens to be high, which biases the rest downwards. So
    it is followed only where the stretch it adds lies four standard errors below what is left.
    """
    least = math.ceil(means.size / 16)
    cut = least + truncation_point(means[least:-1])  # the last bin may be nearly empty
    dropped, kept = means[least:cut], means[cut:-1]
    if not dropped.size:
        return least
    error = kept.std(ddof=1) * math.sqrt(1 / dropped.size + 1 / kept.size)
    return cut if kept.mean() - dropped.mean() > 4 * error else least


def controlled_mean(values: Floats, controls: list[Floats]) -> tuple[float, float, float]:
    """Return the control-variate estimate of the mean of `values`, its standard error and skewness.

    Each control has a known mean of 0, so the estimate is the intercept of a regression on them.
    Fitting the slopes to the same batches biases it low; the jackknife removes that.
    """
    count = values.size
    design = np.column_stack([np.ones(count), *controls])
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ values
    residuals = values - design @ coefficients
    leverage = np.minimum((design * inverse.T).sum(axis=1), 0.99)
    influence = inverse[0] * residuals / (1 - leverage)  # what each batch adds to the intercept
    deviation = residuals.std()
    return (
        coefficients[0] + (count - 1) * influence.mean(),
        math.sqrt((count - 1) * influence.var()),
        float(np.mean((residuals / deviation) ** 3)) / math.sqrt(count) if deviation else 0.0,
    )


def _is_correlated(residuals: Floats) -> bool:
    """Return whether the lag-one autocorrelation within rows is significantly above 0."""
    products = residuals[:, 1:] * residuals[:, :-1]
    return bool(products.sum() > _CORRELATED * np.mean(residuals**2) * math.sqrt(products.size))


def _control_variates(queue: Queue, measure: str, batches: list[Floats]) -> list[Floats]:
    """Return, for the gaps and for the services, each batch's total less its expected total."""
    # Without waits they would explain all the variance, and leave an interval of no width.
    if loses_customers(queue) or measure == "utilization" or not batches[WAIT].all():
        return []
    inputs = (queue.arrivals, ELAPSED, ARRIVED), (queue.service, WORK, ADMITTED)
    return [
        (batches[time] - batches[count] * law.mean) / math.sqrt(law.variance)
        for law, time, count in inputs
        if 1e-12 < law.scv < math.inf
    ]


def _episode_size(queue: Queue, measure: str) -> float:
    """Return a high guess of what one episode of congestion adds to the measure's numerator."""
    slack = max(1 - queue.load, 1 / (1 + (queue.capacity or math.inf) - queue.servers), 1e-3)
    line = 1 + _variability(queue) / slack
    customers = 1 + _variability(queue) / slack**2
    if measure in CUSTOMER_SHARES:
        return customers
    return customers * queue.service.mean * (1 if measure == "utilization" else line)


def relaxation_time(queue: Queue) -> float:
    """Return roughly how many customers it takes for the queue's state to stop mattering.

    It is always finite. It sets the shortest run, so that a quiet start is never mistaken for the
    steady state. It comes from the model's means and variances, and is no part of the estimate.
    """
    variance = _variability(queue)  # of the line's length, for each customer
    drift = max(abs(1 - queue.load) / max(1, queue.load), 1e-9)
    room, by_impatience = (queue.capacity or math.inf) - queue.servers, math.inf
    if patience := queue.patience:
        in_one_patience = patience.mean * queue.arrival_rate
        if patience.support[0] == 0:  # some leave even a short line, which keeps it short
            by_impatience = in_one_patience * max(1, min(patience.scv, _LARGE_SCV))
        else:
            room = min(room, in_one_patience)
    # The line is a random walk, limited by its drift, by the room or by impatience. If the queue is
    # overloaded, the room must also fill.
    by_drift = variance / drift**2 + (room / drift if queue.load > 1 else 0)
    if queue.load == 1 and variance == _NO_VARIABILITY:  # the line never changes
        by_drift = 0.0
    turnover = queue.load * queue.servers * (1 + _finite_scv(queue.service))
    return min(by_drift, room**2 / variance, by_impatience) + turnover


def _variability(queue: Queue) -> float:
    """Return the sum of the two squared coefficients of variation, kept finite and above 0."""
    return max(_finite_scv(queue.arrivals) + _finite_scv(queue.service), _NO_VARIABILITY)


def _finite_scv(law: Distribution) -> float:
    """Return the law's squared coefficient of variation, or a large one if that is infinite."""
    return law.scv if math.isfinite(law.scv) else _LARGE_SCV
