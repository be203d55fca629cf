"""A loop's measured frequency response, over that of its model."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from titod.controllers.channels import Channels
from titod.identification.experiment.loop_response import SIGMAS, LoopResponse
from titod.models.arrays import Array, ComplexArray
from titod.models.statespace import StateSpace
from titod.plots.style import COLOURS, figure_file, label

_MODEL_POINTS = 300


def plot_loop_response(
    path: Path,
    response: LoopResponse,
    channels: Channels,
    model: StateSpace | None,
    feedback: StateSpace | None,
) -> None:
    omega = response.angles / channels.period
    dense = np.geomspace(omega[0] / 2, np.pi / channels.period, _MODEL_POINTS)
    plant = model.response(dense) if model else None
    heights = (3.0, 0.4 + 3.0 * channels.outputs)
    with figure_file(path, (max(8, 3.5 * channels.inputs), sum(heights))) as figure:
        above, below = figure.subfigures(2, height_ratios=heights)  # type: ignore[misc]
        plots = above.subplots(1, 2)
        for axes, name, title in zip(plots, "ST", ("sensitivity", "complementary"), strict=True):
            gains, doubts = response.gains(name)
            _measured(axes, omega, gains, SIGMAS * doubts)
            if plant is not None and feedback is not None:
                loop = plant @ feedback.response(dense) * response.scales / response.scales[:, None]
                matrices = np.linalg.inv(np.eye(channels.outputs) + loop)
                matrices -= (name == "T") * np.eye(channels.outputs)
                _modelled(axes, dense, np.linalg.norm(matrices, 2, axis=(1, 2)))
            axes.set_title(f"{title} {name}: peak {response.peak(name).value:.2f}")
            axes.set(xscale="log", xlabel="rad/s", ylim=(0, None))
        plots[0].legend()
        _draw_plant(below, response, channels, dense, plant)


def _draw_plant(
    figure: SubFigure,
    response: LoopResponse,
    channels: Channels,
    dense: Array,
    plant: ComplexArray | None,
) -> None:
    omega, (values, radii) = response.angles / channels.period, response.matrices()["G"]
    grid = figure.subplots(2 * channels.outputs, channels.inputs, squeeze=False, sharex=True)
    for i, j in np.ndindex(channels.outputs, channels.inputs):
        (gain, phase), value, radius = grid[2 * i : 2 * i + 2, j], values[:, i, j], radii[:, i, j]
        size = np.maximum(np.abs(value), 1e-300)
        degrees = np.degrees(np.unwrap(np.angle(value)))
        if plant is not None:
            own = np.degrees(np.unwrap(np.angle(plant[:, i, j])))
            _modelled(gain, dense, np.abs(plant[:, i, j]))
            _modelled(phase, dense, own)
            degrees -= 360 * np.rint((degrees - np.interp(omega, dense, own)) / 360)
        _measured(gain, omega, size, np.minimum(radius, 0.9 * size))
        _measured(phase, omega, degrees, np.degrees(np.arcsin(np.minimum(radius / size, 1))))
        gain.set(xscale="log", yscale="log", ylabel="gain")
        gain.set_title(label(f"{channels.actuators[j]} to {channels.sensors[i]}"))
        phase.set_ylabel("phase (°)")
    for axes in grid[-1]:
        axes.set_xlabel("rad/s")


def _measured(axes: Axes, omega: Array, values: Array, band: Array) -> None:
    axes.errorbar(
        omega, values, band, fmt="o", markersize=3, color=COLOURS[0], label="measured, 95 %"
    )


def _modelled(axes: Axes, omega: Array, values: Array) -> None:
    axes.plot(omega, values, color=COLOURS[1], label="model")
