"""What can a site's sensors detect, and where would more help most?"""
