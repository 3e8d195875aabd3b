"""The graph model, its readers and its generators."""
