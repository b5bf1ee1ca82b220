"""Xepr .shp files: `begin shapeN "name"`, rows of `I,Q` from −1 to 1, and `end shapeN`."""

import re

from ensemble_ctl.errors import InputError, notice, shown
from ensemble_ctl.files.pulses.formats.rows import (
    OVERSHOOT,
    pair_of_cells,
    read_columns,
    require_rows,
)
from ensemble_ctl.files.pulses.formats.shape import Setting, Shape, ShapeFormat, Written
from ensemble_ctl.files.pulses.source import PulseFile
from ensemble_ctl.files.tables.rows import Row, numbered_lines
from ensemble_ctl.files.text import mistake

_MARK = re.compile(r"^[ \t]*(begin|end)[ \t]+shape[ \t]*([0-9]+)", re.MULTILINE | re.IGNORECASE)
_FIRST_FREE_NUMBER = 10  # Xepr's own shapes have the lower ones


def read(file: PulseFile) -> Shape:
    shapes, event = _shapes(file), file.keys.event
    if (event or 1) > len(shapes):
        raise InputError(
            f"{file.name} holds {len(shapes)} Xepr shapes, so there is no event={event or 1}. "
            "Check the key and the file."
        )
    rows = shapes[(event or 1) - 1]
    if all(len(cells) == 1 for _, cells in rows):  # a real shape may go without its Q
        rows = [(line, [*cells, "0"]) for line, cells in rows]
    columns = read_columns(rows, ("I", "Q"), file.name)
    for column in columns:
        require_rows(abs(column) <= OVERSHOOT, column, rows, file.name, "a number from -1 to 1")
    if event is None and len(shapes) > 1:
        notice(f"{file.name} holds {len(shapes)} shapes. The first was read; event=N picks one.")
    return Shape(columns[0] + 1j * columns[1])


def _shapes(file: PulseFile) -> list[list[Row]]:
    shapes: list[list[Row]] = []
    opened, number = None, 1  # the number of the shape that has begun, as written
    for number, line in numbered_lines(file.text, file.name):
        mark = _MARK.match(line)
        if line.lstrip().startswith(";"):
            continue
        if mark and mark[1].lower() == "begin" and opened is None:
            opened = mark[2]
            shapes.append([])
        elif mark and mark[1].lower() == "end" and mark[2] == opened:
            opened = None
        elif opened and not mark:
            shapes[-1].append((number, pair_of_cells(line)))
        elif mark or re.match(r"\s*[-+.0-9]", line):
            expected = f"`end shape{opened[:9]}`" if opened else "`begin shapeN`"
            found = shown(line.strip())
            raise mistake(file.name, number, f"expected {expected}, and found {found}. Correct it.")
    if opened:
        raise mistake(
            file.name, number, "the file stops without `end shape`. Copy the whole file again."
        )
    return shapes


def write(shape: Shape, setting: Setting) -> Written:
    number = setting.options.get("shape_number", _FIRST_FREE_NUMBER) + setting.channel
    name = re.sub(r'[";\\]', "_", setting.safe_title)
    rows = [f"{sample.real:.6f},{sample.imag:.6f}" for sample in shape.samples.round(6) + 0]
    lines = [f'begin shape{number} "{name}"', *rows, f"end shape{number}", ""]
    return Written("\n".join(lines), {"shape": f"number {number}"})


FORMAT = ShapeFormat(
    "xepr",
    "an Xepr .shp shape",
    relative=True,
    read=read,
    write=write,
    mark=_MARK,
    reading_keys=("event",),
    writing_keys=("shape_number",),
)
