"""Arguments, and the machine: its cores, memory and BLAS, and progress on stderr."""
