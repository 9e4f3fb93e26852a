"""A log of customers' arrivals and departures."""
