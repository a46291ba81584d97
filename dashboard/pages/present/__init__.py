"""The Report page: what do I tell the stakeholders?"""
