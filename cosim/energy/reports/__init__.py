"""The pages and tables that describe homes."""
