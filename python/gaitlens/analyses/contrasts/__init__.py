"""What sets a class apart from its reference across people: each person's map, a cluster test, and the finding."""
