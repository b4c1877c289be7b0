"""What the bias test says of the outcomes: their prediction from the auxiliary variables, and its bias."""
