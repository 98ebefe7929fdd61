"""A whole fleet on one machine: light boxes, the backend's processes, and a PostgreSQL to throw away."""
