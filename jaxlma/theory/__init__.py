"""The local moment approach: its equations, and the search for their physical solution."""
