"""One folder for each method. The frame finds their parts by name, and imports none of them."""
