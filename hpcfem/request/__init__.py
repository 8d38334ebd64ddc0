"""What a user asks for: tracers, their controls, and the numerical settings."""
