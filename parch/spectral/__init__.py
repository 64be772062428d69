"""The grid, its distribution over ranks, and the transforms. Knows no physics."""
