"""How much gas a site leaks, from where and when."""
