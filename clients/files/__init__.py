"""Order flows, price histories and CSV output, read as people and spreadsheets save them."""
