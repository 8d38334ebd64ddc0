"""Densities: profiles, tables and their deprojection."""
