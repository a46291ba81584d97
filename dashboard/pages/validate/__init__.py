"""The Validate pages: which model predicts best, how sure is that, and where does it fail?"""
