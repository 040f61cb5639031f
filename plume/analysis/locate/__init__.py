"""How many sources are there, where, and how large?"""
