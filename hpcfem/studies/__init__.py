"""Work made of many models."""
