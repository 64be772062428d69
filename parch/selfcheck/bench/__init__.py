"""`parch bench`: the time and the memory that a run takes."""
