"""The parts of a scan: the search in one library, the interpolation between libraries, and the choice of the next."""
