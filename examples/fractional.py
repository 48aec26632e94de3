"""Anomalous diffusion: estimate the Caputo order, truly 0.7, together with the source."""

from problems import ELLIPSE, FRACTIONAL, settings

import fem_source as fs

options = settings(__doc__)
result = fs.recover(ELLIPSE.model(), FRACTIONAL.data().with_noise(0.01), fit_alpha=True)
print(result)
result.plot(options.out / "fractional.png", p=FRACTIONAL.p, q=FRACTIONAL.q)
