"""The legally relevant part of the box: clock, signed records and logbook."""
