"""What the backend does with its boxes. A module here adds its handlers and jobs in `register(fleet)`."""
