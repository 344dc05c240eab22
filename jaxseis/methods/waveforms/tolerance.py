"""The traces see a ground that differs a little from any flat, uniform layers.

Far traces fix the fundamental mode's velocity to a few parts in 10,000. No layers describe real
ground so well, and the posterior would lie on a curved ridge that is too thin to sample. So the
traces are those of the model plus a small unknown departure, which is integrated out to first
order: the residuals shrink along each direction that it could explain.
"""

from typing import NamedTuple, Self

import numpy as np

from jaxseis.methods.waveforms.fit import Fit, unit

DEPARTURE = 0.01  # in prior deviations; for Vs that is 0.35 %


class Tolerance(NamedTuple):
    """Arrays of traces are flat, and have a last axis for the directions."""

    root: np.ndarray  # as the fit's, widened by the departure
    gain: np.ndarray  # takes residuals to the step, in columns of `root`, that fits them
    excuses: np.ndarray  # the change of the traces for each unit of that step

    @classmethod
    def of(cls, fit: Fit, departure: float = DEPARTURE) -> Self:
        deviation = np.linalg.norm(fit.root, axis=0)
        information = np.maximum(deviation**-2 - 1, 1e-9)
        kept = (1 + departure**2 * information) ** -0.5
        widening = (1 + kept**2 * information) ** -0.5 / deviation
        gain = fit.gain * kept * widening
        slopes = fit.gain / fit.precision[..., None] / (information * deviation**2)
        excuses = slopes * (1 - kept) / (kept * widening)
        return cls(fit.root * widening, *(x.reshape(-1, len(deviation)) for x in (gain, excuses)))

    def residuals(self, observed: np.ndarray, synthetic: np.ndarray) -> np.ndarray:
        excused = self.excuses @ ((observed - synthetic).ravel() @ self.gain)
        return observed - unit(synthetic + excused.reshape(synthetic.shape))
