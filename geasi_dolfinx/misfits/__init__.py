"""Each kind of measurement beside the model, with its noise."""
