"""The whole job in one call. It has no statistics of its own: it chooses among public calls."""
