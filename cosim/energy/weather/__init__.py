"""Weather files of every kind, on one time convention: means over intervals, in UTC."""
