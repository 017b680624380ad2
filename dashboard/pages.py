"""Each page's address. `dashboard.shell` says how to write one."""

from collections.abc import Callable

import panel as pn

from dashboard.app.server_client import ServerClient
from dashboard.connect import page as connect
from dashboard.library import page as library
from dashboard.views.coach import Coach
from dashboard.views.group import Group
from dashboard.views.lab import Lab

PAGES: dict[str, Callable[[ServerClient], pn.Template]] = {
    "/": Coach.page,
    "/lab": Lab.page,
    "/group": Group.page,
    "/recordings": library.page,
    "/connect": connect.page,
}
