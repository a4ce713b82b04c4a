"""What the steps know of the Hessian: columns, their Gram matrix, and its factors."""
