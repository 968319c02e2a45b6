"""The variational loop and the kernels that it runs on."""
