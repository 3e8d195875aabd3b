"""Networks that move: each model gives the links that come and go, and when."""
