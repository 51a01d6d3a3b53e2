"""Home controllers. They ask; the plant enforces every limit."""
