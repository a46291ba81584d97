"""The Present pages: what do I tell the stakeholders?"""
