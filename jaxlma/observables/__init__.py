"""One file for each thing that is measured. Nothing here knows of optimisers or of files."""
