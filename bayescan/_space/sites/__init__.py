"""Sites: their ids, shapes and distances, and the rows that belong to them."""
