"""What passes between the parts of the box: readings, setpoints, the status, and the stored types."""
