"""What the tests mean: each row's verdict, each weight set's conclusion, and the choice between the sets."""
