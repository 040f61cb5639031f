"""Which source was on, when, and how strongly?"""
