"""The [figure] section: how a triaxial model turns."""

from typing import Annotated

from hpcfem.request.sections import Finite, Section, in_model_units


class Figure(Section):
    """`pattern_speed` is anticlockwise about z, in the model's velocity per length."""

    pattern_speed: Annotated[Finite, in_model_units("frequency")] = 0.0
