"""Cold razor-thin discs, whose DFs crowd round the circular orbits."""
