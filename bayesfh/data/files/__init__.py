"""Reading files, with one module for each format. `reading.FORMATS` lists them."""
