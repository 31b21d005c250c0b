"""The equations that are solved on the finite volumes, and the quantities that are read from their states."""
