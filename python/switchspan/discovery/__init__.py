"""Finding a subspace, a Lyapunov matrix or the modes. Nothing here is a proof."""
