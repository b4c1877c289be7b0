"""The test of each number's whole distribution."""
