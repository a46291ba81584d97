"""The Variogram pages: how far does dependence reach, and which model follows it?"""
