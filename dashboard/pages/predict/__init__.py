"""The Predict pages: what is the value where and when nobody measured?"""
