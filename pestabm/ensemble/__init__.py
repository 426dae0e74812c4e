"""Running replicates: seeds, batches, workers and the data that they produce."""
