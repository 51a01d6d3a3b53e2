"""What a sweep can do with homes: many of them, their controllers, and their combined load."""
