"""One reader for each kind of price file. `clscore.market.files` chooses among them."""
