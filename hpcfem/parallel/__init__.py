"""Ranks and distributed matrices. Nothing else imports mpi4py or petsc4py."""
