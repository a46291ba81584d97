"""The Data pages: was my file read correctly, and which part of it do I want?"""
