"""From users' tables of cases and of people at risk to a checked study."""
