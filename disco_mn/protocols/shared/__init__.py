"""The machinery that protocols are built from. Nothing here knows any one protocol."""
