"""Do the assumptions behind the closed form hold on these data, and does it matter?"""
