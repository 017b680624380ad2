"""Each page's address. `dashboard.shell` says how to write one."""

from collections.abc import Callable

import panel as pn

from dashboard.link import Link
from dashboard.page import Page
from dashboard.shell import Shell

PAGES: dict[str, Callable[[Link], pn.Template]] = {
    "/": lambda link: Shell(link, "Coach").page(Page(link).root),
}
