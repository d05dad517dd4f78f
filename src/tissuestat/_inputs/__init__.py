"""From whatever users pass as `adata` to patterns, and from curves to an analysis set."""
