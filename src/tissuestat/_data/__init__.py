"""From AnnData to patterns and subjects, results into and out of `uns`, and the running of tasks."""
