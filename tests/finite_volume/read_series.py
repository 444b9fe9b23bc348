"""Checks series files with VTK's reader and numpy.

The arguments are the folder that `series.rs` has filled, and the `limm-bench` command.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pyvista
from numpy.testing import assert_allclose, assert_array_equal
from numpy.typing import NDArray

Array = NDArray[np.float64]

TIMES = [0.0, 1e-7, 1 / 3]
SCALES = {"u": 1.0, '<c & "d">': -2.0}

RADIUS = 2 * (1 - 0.5 ** np.linspace(0, 1, 6))
HEIGHT = np.linspace(-1, 1, 5)
POLAR = np.linspace(0, np.pi, 7)
TURN = np.linspace(0, 2 * np.pi, 9)

# The edges of the cells of each mesh, and how its coordinates lie in space.
MESHES = {
    "line": ([RADIUS], "flat"),
    "plane": ([RADIUS, HEIGHT], "flat"),
    "box": ([RADIUS, HEIGHT, POLAR], "flat"),
    "holed-plane": ([RADIUS, HEIGHT], "flat"),
    "disc": ([RADIUS], "flat"),
    "can": ([RADIUS, HEIGHT], "flat"),
    "cylinder": ([RADIUS, HEIGHT, TURN], "cylinder"),
    "holed-cylinder": ([RADIUS, HEIGHT, TURN], "cylinder"),
    "ball": ([RADIUS], "flat"),
    "meridian": ([RADIUS, POLAR], "sphere"),
    "sphere": ([RADIUS, POLAR, TURN], "sphere"),
}


def lattice(axes: list[Array]) -> list[Array]:
    """The three coordinates of each point, with the first axis running fastest."""
    padded = axes + [np.zeros(1)] * (3 - len(axes))
    return [grid.ravel(order="F") for grid in np.meshgrid(*padded, indexing="ij")]


def in_space(axes: list[Array], kind: str) -> Array:
    a, b, c = lattice(axes)
    if kind == "cylinder":
        return np.column_stack([a * np.cos(c), b, a * np.sin(c)])
    if kind == "sphere":
        ring = a * np.sin(b)
        return np.column_stack([ring * np.cos(c), ring * np.sin(c), a * np.cos(b)])
    return np.column_stack([a, b, c])


def frames(path: Path, times: list[float]) -> list[pyvista.DataSet]:
    reader = pyvista.get_reader(path)
    assert reader.time_values == times, reader.time_values
    found = []
    for t in times:
        reader.set_active_time_value(t)
        found.append(reader.read()[0])
    return found


def check(path: Path, nodes: list[Array], places: list[Array], kind: str) -> None:
    """`nodes` are the axes of VTK's points, and `places` those of the values."""
    a, b, c = lattice(places)
    holes = ("holed" in path.name) & (abs(a - 0.5) < 0.2) & (abs(b - 0.3) < 0.3)
    stack = np.load(path.with_suffix(".npy"))
    assert stack.shape == (3, 2, *(len(axis) for axis in reversed(places)))
    assert_array_equal(np.load(path.with_suffix(".times.npy")), TIMES)
    for t, frame, fields in zip(TIMES, frames(path, TIMES), stack, strict=True):
        assert_allclose(frame.points, in_space(nodes, kind), atol=1e-14)
        data = frame.point_data if nodes is places else frame.cell_data
        for (name, scale), field in zip(SCALES.items(), fields, strict=True):
            exact = np.where(holes, np.nan, scale * (t + a + 10 * b + 100 * c))
            assert_allclose(data[name], exact, rtol=0, atol=1e-12)
            assert_array_equal(field.ravel(), data[name])
        if "holed" in path.name:
            hidden = [not frame.IsCellVisible(cell) for cell in range(frame.n_cells)]
            assert holes.any() and hidden == list(holes)
        elif len(nodes) == 3:
            assert (frame.compute_cell_sizes()["Volume"] > 0).all()
    print(f"{path.name}: {type(frame).__name__}, right at {len(TIMES)} times")


def check_command(folder: Path, command: str) -> None:
    arguments = "run brusselator-3d --n 5 --series run.pvd --frames 3 --out end.npy"
    subprocess.run(
        [command, *arguments.split()], cwd=folder, check=True, capture_output=True
    )
    last = frames(folder / "run.pvd", [0.0, 5.0, 10.0])[-1]
    assert_allclose(last.points, in_space([np.linspace(0, 1, 5)] * 3, "flat"))
    assert_array_equal(np.append(last["u"], last["v"]), np.load(folder / "end.npy"))
    print("run.pvd: ends in the final state")


def main(folder: Path, command: str) -> None:
    for name, (edges, kind) in MESHES.items():
        centres = [(axis[1:] + axis[:-1]) / 2 for axis in edges]
        check(folder / f"{name}.pvd", edges, centres, kind)
    points = [np.arange(4) / 4, np.arange(1, 4) / 3]
    check(folder / "points.pvd", points, points, "flat")
    check_command(folder, command)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
