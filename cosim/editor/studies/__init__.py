"""Studies from the page: what their forms ask for, and how a worker process performs them."""
