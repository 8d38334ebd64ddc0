"""SWIFT's dialect of Gadget's layout, with the groups that swiftsimio and pynbody expect of a SWIFT file."""

from dataclasses import dataclass

import numpy as np

from hpcfem.files.tree import Group
from hpcfem.report.snapshots.contents import BLACK_HOLE_TYPE, STAR_TYPE, Cgs, Contents, cgs_of
from hpcfem.report.snapshots.gadget import Field, Gadget, swift_units

_SMOOTHING_LENGTH = Field("SmoothingLength", "A first guess, which SWIFT refines", length=1)


def _set(target: Group, values: dict[str, float]) -> None:
    """SWIFT keeps a number as an array of one, and its readers index it."""
    target.attrs.update({name: np.array([value]) for name, value in values.items()})


def _write_one_cell(file: Group, counts_by_type: list[int], box_size: float) -> None:
    """The readers find particles through an index of cells. Here one cell holds them all."""
    cells = file.create_group("Cells")
    cells["Centres"] = np.full((1, 3), box_size / 2)
    layout = cells.create_group("Meta-data").attrs
    layout.update(dimension=np.ones(3, np.int32), nr_cells=np.ones(1, np.int32), size=np.full(3, box_size))
    for number, count in enumerate(counts_by_type):
        if count:
            cells[f"Counts/PartType{number}"] = [count]
            cells[f"OffsetsInFile/PartType{number}"] = [0]
            cells[f"Files/PartType{number}"] = [0]
            cells[f"MinPositions/PartType{number}"] = np.zeros((1, 3))
            cells[f"MaxPositions/PartType{number}"] = np.full((1, 3), box_size)


@dataclass(frozen=True)
class Swift(Gadget):
    def label_field(self, dataset: Group, field: Field, cgs: Cgs) -> None:
        powers = {"U_L": field.length + field.velocity, "U_M": field.mass, "U_t": -field.velocity, "U_I": 0, "U_T": 0}
        _set(dataset, {f"{unit} exponent": float(power) for unit, power in powers.items()})
        _set(dataset, {"a-scale exponent": 0.0, "h-scale exponent": 0.0})
        dataset.attrs["Description"] = np.bytes_(field.description)

    def _add_smoothing_lengths(self, file: Group, contents: Contents, cgs: Cgs) -> None:
        """Stars and black holes look for gas within this distance."""
        to_file = cgs_of(contents.units).length / cgs.length
        for number in (STAR_TYPE, BLACK_HOLE_TYPE):
            if blocks := [block for block in contents.blocks if block.type == number]:
                count = sum(block.count for block in blocks)
                length = to_file * min(block.spacing for block in blocks)
                dataset = file[f"PartType{number}"].create_dataset(
                    _SMOOTHING_LENGTH.name, (count,), "f4", fillvalue=length
                )
                self.label_field(dataset, _SMOOTHING_LENGTH, cgs)

    def finish(self, file: Group, contents: Contents, cgs: Cgs, box_size: float) -> None:
        header = file["Header"]
        header.attrs["BoxSize"] = np.full(3, box_size)
        _set(header, {"Time": 0.0, "Redshift": 0.0, "Dimension": 3, "NumFilesPerSnapshot": 1})
        for name in ("Units", "InternalCodeUnits"):
            _set(file.create_group(name), swift_units(cgs))
        _set(file.create_group("Cosmology"), {"Cosmological run": 0})
        _set(file.create_group("Policy"), {"cosmological integration": 0})
        # yt reads this as a file of Arepo's, since its SWIFT reader fails on arrays of one under NumPy 2.4.
        # It then needs the box as one number, and looks here before it looks in the header.
        file.create_group("Parameters").attrs["BoxSize"] = box_size
        _write_one_cell(file, contents.counts_by_type(), box_size)
        self._add_smoothing_lengths(file, contents, cgs)
