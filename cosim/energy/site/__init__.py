"""Sites: devices on a bus behind a meter, with their controller and accounts. A home is one."""
