"""Routes through a world. They only steer: nothing is certified by them."""
