"""Market prices and tariffs, from their sources to the boxes."""
