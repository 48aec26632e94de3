"""The paper's figure of gaps between the sensor angles at which some mode of the disc is hidden."""

from fractions import Fraction

from matplotlib.figure import Figure
from problems import settings

import fem_source as fs

options = settings(__doc__)
figure = Figure((10, 5.5), layout="constrained")
for axes, below in zip(figure.subplots(3, 1, sharex=True, sharey=True), (29, 17, 11)):
    gaps = fs.angle_gaps(below)
    starts, widths = [float(a) for a, _ in gaps], [float(b - a) for a, b in gaps]
    near = [gap for gap in gaps if Fraction(1, 4) in gap]
    colours = ["C1" if gap in near else "C0" for gap in gaps]
    degrees = [180 * width for width in widths]
    axes.bar(starts, degrees, widths, align="edge", color=colours, edgecolor="white", linewidth=0.4)
    text = f"orders m < {below}: the neighbours of 1/4 are {near[0][0]} and {near[1][1]}"
    axes.set(title=text, ylabel="gap, degrees", xlim=(0, 1))
    print(text)
axes.set_xlabel("angle between the sensors, over π")
figure.savefig(options.out / "angle_gaps.png")
