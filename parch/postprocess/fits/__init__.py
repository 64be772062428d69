"""Laws that are fitted to the statistics: growth, ageing and ripening."""
