"""Value, gradient and Hessian of the extended likelihood; its minimum; drawing toys."""
