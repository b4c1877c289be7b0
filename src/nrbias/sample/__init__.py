"""The design, response status, codes and formulas. Input is validated here, once."""
