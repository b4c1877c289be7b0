"""The parts of the report that are told in sentences."""
