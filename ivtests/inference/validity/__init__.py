"""Are the instruments valid, and is the equation right?"""
