"""Making recordings and working with them: the control in the Lab view, the Recordings page, and uploads."""

from dashboard.library import words

words.register()
