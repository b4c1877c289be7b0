"""The parts of the file reader: one module for each format, and those that turn text into values."""
