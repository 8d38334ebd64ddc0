"""The potentials of galpy, gala and AGAMA. None of those packages is ever imported here."""
