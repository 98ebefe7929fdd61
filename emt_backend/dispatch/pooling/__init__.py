"""Pure: how a request for power, or a feeder's limit, is shared among boxes. Time is an argument."""
