"""Tables and charts as plain data, and how to draw them. Nothing here knows a measure."""
