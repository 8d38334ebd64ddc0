"""Files of particles, for N-body codes and as plain tables."""
