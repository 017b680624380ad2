"""The recorder's controls and dialogs, for the Lab view and the Recordings page."""
