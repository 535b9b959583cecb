"""Where rows come from: arrays, iterators, simulators and files."""
