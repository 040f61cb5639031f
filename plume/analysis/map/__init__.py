"""How much does each part of an area emit?"""
