"""Small calls, fresh processes and the wait for the compiler."""
