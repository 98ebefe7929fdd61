"""Health routes and Prometheus metrics, for every role."""
