"""The pages of the section Report, and their views."""

from dashboard.pages.present.report import ReportPage
from dashboard.pages.present.slides import SlidesPage
from dashboard.pages.sections import MenuPage, Section

REPORT = Section("Report", (MenuPage("Report", (ReportPage, SlidesPage)),))
