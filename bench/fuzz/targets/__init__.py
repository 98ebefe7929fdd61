"""Each module holds targets: a parser, the errors that it documents, and seeds that it accepts."""
