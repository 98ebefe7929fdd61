"""SML, which German utility meters send from their optical port."""
