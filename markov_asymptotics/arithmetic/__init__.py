"""The number systems, and the conversions between them."""
