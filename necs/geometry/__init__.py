"""Sites, their walls, who is near whom, and the routes across them."""
