"""The commands by which parch checks itself: verify, bench and doctor."""
