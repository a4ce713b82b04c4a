"""Fresh processes and the wait for the compiler."""
