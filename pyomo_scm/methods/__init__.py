"""The solution methods. `registry` lists them."""
