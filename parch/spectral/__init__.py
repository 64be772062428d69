"""The grid, its distribution over ranks, and the transforms. No physics is in here."""
