"""The nodal results in a CalculiX ``.frd`` file, as text or binary. Each is parsed when asked for."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from surrel.arrays import Array
from surrel.models.readers.blocks import COMPONENTS, TENSOR, Block, State
from surrel.models.readers.inp_deck import InputDeck

_NAMES = {
    "DISP": "displacement", "VELO": "velocity", "FORC": "reaction", "STRESS": "stress", "TOSTRAIN": "strain",
    "PE": "plastic_strain", "NDTEMP": "temperature",
    "DISPR": "displacement", "FORCR": "reaction", "STRESSR": "stress", "TOSTRAIR": "strain",
}  # fmt: skip
_IMAGINARY = ("DISPI", "FORCI", "STRESSI", "TOSTRAII", "PDISP", "PSTRESS")
_HEADER = re.compile(
    rb"    1PSTEP +\d+ +(?P<increment>\d+) +(?P<step>\d+) *\r?\n(?P<parameters>(?:    1P.*\n)*)"
    rb"  100CL(?P<control>.*)\n -4  (?P<name>\S+).*\n(?: -5.*\n)*"
)
_FREQUENCY, _BUCKLING = 2, 4
# Some builds for Windows write three digits in the exponent, and so overrun the field.
_VALUE = re.compile(rb"-?\d\.\d+E[+-]\d{2,3}?(?=\d\.|[^\d]|\Z)|-?nan|-?inf", re.I)


def blocks(path: Path, data: bytes) -> list[Block]:
    found: list[Block] = []
    state, last, buckling_steps = State(), None, None
    for header in _HEADER.finditer(data):
        control, name = header["control"].decode("latin-1"), header["name"].decode("latin-1")
        serial, value, nodes = control[:5], float(control[5:17]), int(control[17:29])
        analysis, form = int(control[49:51]), int(control[66:68])
        if (serial, value) != last:
            earlier, last = state, (serial, value)
            state = State(value, int(header["step"]), int(header["increment"]))
            if analysis == _FREQUENCY and (mode := re.search(rb"1PMODE +(\d+)", header["parameters"])):
                state.mode, state.increment = int(mode[1]), None
                found.append(_eigenvalue("frequency", state, value))
            elif analysis == _BUCKLING and value == 0:  # these carry the number of the step before
                buckling_steps = InputDeck(path).steps("BUCKLE") if buckling_steps is None else buckling_steps
                later = (step for step in buckling_steps if step > (earlier.step or 0))
                state = State(step=next(later, None), kind="reference")
            elif analysis == _BUCKLING:
                state = State(step=earlier.step, mode=(earlier.mode or 0) + 1)
                found.append(_eigenvalue("buckling_factor", state, value))
        if name in _IMAGINARY:
            state.kind = "complex"
        elif quantity := _NAMES.get(name):
            components = len(COMPONENTS[quantity])
            found.append(Block(quantity, state, partial(_rows, data, header.end(), nodes, components, form)))
    return found


def _eigenvalue(quantity: str, state: State, value: float) -> Block:
    return Block(
        quantity, State(step=state.step), lambda: (np.array([state.mode]), np.array([[value]])), "mode"
    )


def _rows(data: bytes, start: int, nodes: int, components: int, form: int) -> tuple[Array, Array]:
    if form >= 2:
        record = np.dtype([("node", "<i4"), ("values", "<f4" if form == 2 else "<f8", (components,))])
        if start + nodes * record.itemsize > len(data):
            raise ValueError("the file is cut short")
        table = np.frombuffer(data, record, nodes, start)
        labels, values = table["node"], table["values"].astype(float)
    else:
        if (end := data.find(b"\n -3", start - 1)) < 0:
            raise ValueError("the file is cut short")
        lines, width = data[start:end].splitlines(), 13 if form else 8
        labels = np.array([int(line[3:width]) for line in lines])
        values = np.array(_VALUE.findall(b" ".join(line[width:] for line in lines)), dtype=float)
        if values.size != len(lines) * components:
            raise ValueError("a row of the results is not as CalculiX writes it")
        values = values.reshape(-1, components)
    return labels, values[:, [0, 1, 2, 3, 5, 4]] if components == len(
        TENSOR
    ) else values  # yz comes before xz
