"""The bytes on the links. docs/wire-format.md gives every bit."""
