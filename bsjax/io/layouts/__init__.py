"""How the columns together give lifetimes: intervals, life tables, counts and so on."""
