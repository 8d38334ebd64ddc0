"""What the geometries of spheres share."""

from hpcfem.assembly.job import Job
from hpcfem.errors import located
from hpcfem.geometry.base import Geometry
from hpcfem.geometry.sphere.target import SphereTarget, sphere_target
from hpcfem.request.controls import refuse_controls
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer


class Sphere(Geometry):
    """`target` is given by a disc, which is built as a sphere."""

    def __init__(
        self, problem: Problem, tracer: Tracer, settings: Settings, job: Job, target: SphereTarget | None = None
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.job = job
        if target is None:
            # With several tracers the message has the tracer's name already.
            with located("tracer" if len(problem.tracers) == 1 else ""):
                controls = ("prograde", "streaming", "families", "integrals")
                refuse_controls(tracer, controls, "a sphere", "Remove it; hpcfem sample --spin makes a sphere rotate.")
                target = sphere_target(problem, tracer, tracer.body.stratified)
        self.target = target
        self.check()

    def check(self) -> None:
        """Refuse what this method cannot do."""
