"""One reader for each format of trace. ``mobility.formats`` lists them."""
